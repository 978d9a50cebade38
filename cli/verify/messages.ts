// The messages between the `verify` command and the app's process. The terms of this folder:
// - A plain boot has the cache, deferring and groups off. The fast boot has them on.
// - A picture is a serializable description of a booted app: its routes, hooks, decorators, schemas and so on.
// - A shape is one node of a picture: a value's title, such as "an object", and its named parts.
// - A place is a path into a picture or into a value, such as `POST /orders > onRequest hooks`.
// - A suspect is a difference that has yet to be confirmed by more boots.
// - A place is left out if it differs even between two plain boots, as a timestamp does.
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

/** `null` stands for a value that cannot be inspected, such as a proxy. It matches any other shape. */
export type Shape = { title: string, kind?: Kind, parts?: [name: string, id: Id][] } | null

/** Everything that is compared of a process's apps and scopes. */
export interface Picture {
  shapes: Shape[]
  root: Id
  counts: { apps: number, contexts: number, routes: number, components: number }
}

/** What the command asks a boot to examine, besides taking the picture. */
export interface Request {
  /** Whether the first boot made a Fastify app. If not, it ended at a scope. */
  makesApp?: boolean
  /** The files whose exports to list. Without this, a fast boot lists those that it has linked. */
  modules?: string[]
  /** The validators and serializers to call, each with the index of the value to show. Without this, all. */
  focus?: Record<string, number>
}

/** The results of calling one validator or serializer. */
export interface Called {
  /** A checksum of the result for each value, in order. */
  checksums: number[]
  /** The value that `focus` asked for, and its result, as text. */
  shown?: { value: string, result: string }
  /** Why some of its schema was not tried. GAPS in account.ts explains each. */
  gap?: 'foreign' | 'repeat' | 'reference' | 'large' | 'silent'
}

export interface Booted {
  picture: Picture
  calls: Record<string, Called>
  /** For each file, the names that it exports. */
  exports: Record<string, string[]>
  /** The URLs of the modules that a tracer's hooks were told of. */
  told: string[]
  /** Says which sealed file has changed, if one has. */
  patched?: string
  /** The boot cache's summary line, or why the cache is off. */
  cache?: string
  groups: number
}

export type Message =
  | { type: 'ready' }
  | { type: 'booted', booted: Booted }
    /** The components that were read as `undefined`, since no init runs. It is sent however the process exits. */
  | { type: 'blanks', names: string[] }
  | { type: 'stopped', why: string, madeApp: boolean }
  /** The app has booted, but examining it failed, as when Fastify's internals are not as expected. */
  | { type: 'blind', why: string }
