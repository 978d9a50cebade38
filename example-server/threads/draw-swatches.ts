// Runs in a worker thread. Each material is two colours, mixed by noise that is stretched into a grain.
import { crc32, deflateSync } from 'node:zlib'

const SIZE = 256
const OCTAVES = 5

/** The two colours, and how many times as long as it is wide the grain is. */
const MATERIALS: Record<string, [dark: number, light: number, stretch: number]> = {
  walnut: [0x3b2314, 0x8a5a36, 14],
  oak: [0x9c7040, 0xdcb982, 10],
  steel: [0x7c848c, 0xd5dade, 60],
  brass: [0x8f6f1f, 0xe6c866, 40],
  linen: [0xcfc3ab, 0xf4efe4, 2],
  glass: [0xa9d3d8, 0xeefafb, 1],
  marble: [0x8d8f96, 0xfbfbfa, 3],
  bamboo: [0xb39a55, 0xead9a0, 30],
  copper: [0x8a4424, 0xe0905e, 20],
  leather: [0x42210f, 0x96552b, 1]
}

export default function drawSwatches (): Map<string, Uint8Array> {
  return new Map(Object.entries(MATERIALS).map(([name, material]) => [name, encodePng(draw(...material))]))
}

/** Rows of RGB, each after the byte 0, which tells PNG that the row is not filtered. */
function draw (dark: number, light: number, stretch: number): Uint8Array {
  const rows = new Uint8Array(SIZE * (1 + 3 * SIZE))
  for (let y = 0, at = 1; y < SIZE; y++, at++) {
    for (let x = 0; x < SIZE; x++) {
      let share = 0
      for (let i = 1; i <= OCTAVES; i++) share += noise(x * 2 ** i / 32 / stretch, y * 2 ** i / 32) / 2 ** i
      for (let shift = 16; shift >= 0; shift -= 8) rows[at++] = mix(dark >> shift & 255, light >> shift & 255, share)
    }
  }
  return rows
}

function mix (from: number, to: number, share: number): number {
  return from + (to - from) * share
}

/** Value noise: a random height at each whole point, and slopes between them. */
function noise (x: number, y: number): number {
  const [left, top] = [Math.floor(x), Math.floor(y)]
  const across = (row: number): number => mix(height(left, row), height(left + 1, row), x - left)
  return mix(across(top), across(top + 1), y - top)
}

function height (x: number, y: number): number {
  return Math.abs(Math.sin(x * 127.1 + y * 311.7) * 43758.5) % 1
}

function encodePng (rows: Uint8Array): Buffer {
  const word = (value: number): Buffer => Buffer.from(value.toString(16).padStart(8, '0'), 'hex')
  function chunk (type: string, data: Uint8Array): Buffer[] {
    const body = Buffer.concat([Buffer.from(type), data])
    return [word(data.length), body, word(crc32(body))]
  }
  // 8 bits for each of red, green and blue.
  const header = Buffer.concat([word(SIZE), word(SIZE), Buffer.from([8, 2, 0, 0, 0])])
  return Buffer.concat([
    Buffer.from('89504e470d0a1a0a', 'hex'),
    ...chunk('IHDR', header),
    ...chunk('IDAT', deflateSync(rows)),
    ...chunk('IEND', new Uint8Array())
  ])
}
