import { hash } from 'node:crypto'

/** A short name for some content: the first 132 bits of its SHA-256. */
export function digest (content: string | Buffer): string {
  return hash('sha256', content, 'base64url').slice(0, 22)
}
