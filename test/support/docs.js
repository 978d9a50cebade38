// Reads the code blocks of the README and the docs, so that tests run what readers copy.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { ROOT } from './process.js'

/** `page` is a path such as 'docs/guide.md'. */
export const readPage = (page) => readFileSync(join(ROOT, page), 'utf8')

/**
 * Each block of a page as `{ language, file, code }`. A block is a file if its first line is a comment with the file's
 * name, such as `// server.mjs` or `# Dockerfile`, and `code` then lacks that line.
 */
export function blocksOf (page) {
  return [...readPage(page).matchAll(/^```(\w*)\n(?: ?(?:\/\/|#) (\S+)\n)?(.*?)^```/gms)]
    .map(([, language, file, code]) => ({ language, file, code }))
}

/** The files on these pages, as `{ name: code }`. */
export function filesOf (...pages) {
  return Object.fromEntries(pages.flatMap(blocksOf).filter(({ file }) => file).map(({ file, code }) => [file, code]))
}
