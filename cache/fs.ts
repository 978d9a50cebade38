// Node's functions as they were when the cache loaded, so that the cache never uses up, or obeys, a test's mock.
import fs from 'node:fs'

export const {
  closeSync, existsSync, fstatSync, lstatSync, openSync, readdirSync, readFileSync, readSync, realpathSync, statSync
} = fs
