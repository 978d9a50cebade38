// Converts between paths and file URLs. Paths that need no escaping skip Node's URL parser, which is slower.
import { fileURLToPath, pathToFileURL } from 'node:url'

const PLAIN = /^\/[\w@.+/-]*$/
const posix = process.platform !== 'win32'

export const toPath = (url: string): string => posix && PLAIN.test(url.slice(7)) ? url.slice(7) : fileURLToPath(url)
export const toUrl = (path: string): string => posix && PLAIN.test(path) ? `file://${path}` : pathToFileURL(path).href

/** Whether a URL is a plain file's. With a query or a fragment, it names another instance of the module. */
export const isFileUrl = (url: string): boolean => /^file:\/\/\/[^?#]*$/.test(url)
