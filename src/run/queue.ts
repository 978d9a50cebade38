// The priority queue of the slot pool.
import type { Task } from './task.js'

/** Longest remaining path first, then the task that unblocks more, then the one added first. */
function before (a: Task, b: Task): boolean {
  if (a.rank !== b.rank) return a.rank > b.rank
  if (a.fanOut !== b.fanOut) return a.fanOut > b.fanOut
  return a.index < b.index
}

/** A binary heap of tasks that wait for a slot. */
export class Queue {
  readonly #heap: Task[] = []

  get size (): number {
    return this.#heap.length
  }

  push (task: Task): void {
    this.#rise(task, this.#heap.length)
  }

  pop (): Task | undefined {
    const heap = this.#heap
    const first = heap[0]
    const last = heap.pop()!
    if (heap.length === 0) return first
    // The gap at the root sinks to a leaf, at one comparison for each level. The last task then rises from there.
    let at = 0
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && before(heap[child + 1]!, heap[child]!)) child++
      heap[at] = heap[child]!
      at = child
    }
    this.#rise(last, at)
    return first
  }

  /** Restores the order after ranks have changed. */
  reorder (): void {
    for (const task of this.#heap.splice(0)) this.push(task)
  }

  #rise (task: Task, at: number): void {
    const heap = this.#heap
    while (at > 0) {
      const parent = (at - 1) >> 1
      if (!before(task, heap[parent]!)) break
      heap[at] = heap[parent]!
      at = parent
    }
    heap[at] = task
  }
}
