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
  counts: { apps: number, contexts: number, routes: number, components: number }
}

/** What a boot has to look at besides the picture. */
export interface Request {
  /** The first boot has made an app, or has ended at a scope. */
  makesApp?: boolean
  /** The files whose exports it lists. Without this, a fast boot lists those that it has linked. */
  modules?: string[]
  /** The validators and serializers to call, each with the index of the value to show. Without this, all. */
  focus?: Record<string, number>
}

/** What one validator or serializer gave. */
export interface Called {
  /** Of its result for each value. */
  checksums: number[]
  shown?: { value: string, result: string }
  /** Why some of its schema was not tried. */
  gap?: 'foreign' | 'repeat' | 'reference' | 'large' | 'silent'
}

export interface Booted {
  picture: Picture
  calls: Record<string, Called>
  /** For each file, the names that it exports. */
  exports: Record<string, string[]>
  /** The URLs of the modules that a tracer's hooks were told of. */
  told: string[]
  /** What has changed under a seal. */
  patched?: string
  /** The cache's line, if it was asked for. */
  cache?: string
  groups: number
}

export type Message =
  | { type: 'ready' }
  | { type: 'booted', booted: Booted }
    /** It is sent as the process exits, however that comes about: the components that were read as `undefined`. */
  | { type: 'blanks', names: string[] }
  | { type: 'stopped', why: string, madeApp: boolean }
  /** The app has booted, and cannot be looked at. */
  | { type: 'blind', why: string }
