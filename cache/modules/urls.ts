// Between paths and file URLs, without Node's parser for those that need no escape.
import { fileURLToPath, pathToFileURL } from 'node:url'

const PLAIN = /^\/[\w@.+/-]*$/
const posix = process.platform !== 'win32'

export const toPath = (url: string): string => posix && PLAIN.test(url.slice(7)) ? url.slice(7) : fileURLToPath(url)
export const toUrl = (path: string): string => posix && PLAIN.test(path) ? `file://${path}` : pathToFileURL(path).href

/** With a query or a fragment, a URL names another module than its file. */
export const isFileUrl = (url: string): boolean => /^file:\/\/\/[^?#]*$/.test(url)
