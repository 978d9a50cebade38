import { createScope } from 'fastify-async-init'
import { consumer } from './worker.js'

await using scope = createScope({ components: [consumer], start: false })
export const { run, get, idle } = scope
export const sum = await scope.run(async ({ get }) => get(consumer).sum())
console.log(sum.toFixed())

// @ts-expect-error the result has the job's type
export const misuse = (): string => sum
