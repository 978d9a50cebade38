import { hash } from 'node:crypto'

/** Identifies content in 22 characters, such as '5fC2qUapsrNWooVXcoQQcX': the first 132 bits of its SHA-256. */
export function digest (content: string | Buffer): string {
  return hash('sha256', content, 'base64url').slice(0, 22)
}
