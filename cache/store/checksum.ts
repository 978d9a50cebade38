// Tells damaged bytes, on which V8 would crash. Each build of Node has a pack of its own, so each may have its own way.

const { hash } = process.getBuiltinModule('node:crypto')

/** Node's own zlib has a CRC in vector instructions. A system's is no faster than SHA-256, and slow to load. */
export const checksumOf: (bytes: Buffer) => number = Reflect.get(process.config.variables, 'node_shared_zlib')
  ? (bytes) => parseInt(hash('sha256', bytes).slice(0, 8), 16)
  : process.getBuiltinModule('node:zlib').crc32
