// What the command and the app's process say to each other.
import type { Settings } from '../harness/channel.js'

export interface VerifySettings extends Settings {
  /** For the fast boot, an empty folder for its copy of the store. A plain boot has none. */
  scratch?: string
}

/** The index of a shape in its picture. Equal shapes have one index. */
export type Id = number

/**
 * How the parts of a shape are matched: a 'list' by position, a 'record' by name, an 'ordered' one by name and
 * then by order, and a 'partial' one by the names that every boot has.
 */
export type Kind = 'list' | 'record' | 'ordered' | 'partial'

/** A value as text. `null` stands for one that cannot be told, and matches any. */
export type Shape = { title: string, kind?: Kind, parts?: [name: string, id: Id][] } | null

/** All that is compared of a process's apps. */
export interface Picture {
  shapes: Shape[]
  root: Id
  counts: { apps: number, contexts: number, routes: number }
}

export interface Booted {
  picture: Picture
  /** The cache's line, if it was asked for. */
  cache?: string
  groups: number
}

export type Message =
  | { type: 'ready' }
  | { type: 'booted', booted: Booted }
  | { type: 'stopped', why: string, madeApp: boolean }
  /** The app has booted, and cannot be looked at. */
  | { type: 'blind', why: string }
