// The checksum that detects a damaged entry, since V8 would crash on a damaged code cache. Each build of Node has its
// own pack, so builds may use different algorithms.

const { hash } = process.getBuiltinModule('node:crypto')

/** Node's bundled zlib has a vectorized CRC-32. A system's shared zlib is no faster than SHA-256, and slow to load. */
export const checksumOf: (bytes: Buffer) => number = Reflect.get(process.config.variables, 'node_shared_zlib')
  ? (bytes) => parseInt(hash('sha256', bytes).slice(0, 8), 16)
  : process.getBuiltinModule('node:zlib').crc32
