// Compares a text that differs between the two plain boots. The fast boot's has to have what those have in common:
// after "built at 10:01" and "built at 10:03", "built at 10:02" fits and "made at 10:02" does not.

/** A time, a UUID or a token is one word, so that digits which are equal by chance are not taken for fixed. */
const WORDS = /[\w.:+=-]+|[^]/g
const isWord = (token: string): boolean => /^[\w.:+=-]/.test(token)
const isNumber = (text: string): boolean => /^-?\d/.test(text)

export function fitsValue (first: string, second: string, fast: string): boolean {
  if (isNumber(first) && isNumber(second)) return isNumber(fast)
  return first.startsWith('"') && second.startsWith('"') ? fitsText(first, second, fast) : true
}

export function fitsText (first: string, second: string, fast: string): boolean {
  if (first === second) return fast === first
  const [head = '', ...rest] = fixedPieces(first.match(WORDS) ?? [], second.match(WORDS) ?? [])
  const tail = rest.pop() ?? ''
  let at = head.length
  for (const piece of rest) {
    at = fast.indexOf(piece, at)
    if (at < 0) return false
    at += piece.length
  }
  return fast.startsWith(head) && fast.endsWith(tail) && at <= fast.length - tail.length
}

/** The text that both have in common, as the pieces around the words that differ. The first and last may be empty. */
function fixedPieces (first: string[], second: string[]): string[] {
  if (first.length !== second.length) {
    const shorter = Math.min(first.length, second.length)
    let head = 0
    let tail = 0
    while (head < shorter && first[head] === second[head]) head++
    while (head + tail < shorter && first.at(-1 - tail) === second.at(-1 - tail)) tail++
    return [first.slice(0, head).join(''), first.slice(first.length - tail).join('')]
  }
  const pieces: string[][] = [[]]
  first.forEach((token, i) => token === second[i] ? pieces.at(-1)!.push(token) : pieces.push([]))
  // Drop a piece of only punctuation between two differing words: a slash may be part of one random base64 value.
  return pieces.filter((piece, i) => i === 0 || i === pieces.length - 1 || piece.some(isWord))
    .map((piece) => piece.join(''))
}
