import type { CacheHandle } from '../../cache/handle.js'

type Progress = (done: number, total: number) => void

export function linkPackages (_cache: CacheHandle, _entry: string, _progress: Progress): void {}
