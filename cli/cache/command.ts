// The `cache` command. It boots the app several times, each in a child process with fill.ts preloaded.
//
// The terms of this folder:
// - The plain boot is the first. Node's own loaders run it, and it links the modules as it exits.
// - A linked boot runs on those links. It proves them if it gets as far as the plain boot, with the same notes.
// - The notes (notes.ts) are what a boot observes of its modules, such as their exports and their order.
// - A trial is a boot that tests a choice of packages to defer.
// - A pass is the result of a boot that has written the store.
// - The account (account.ts) is the summary that the command prints.
import { existsSync, rmSync } from 'node:fs'
import { isTurnedOff } from '../../cache/setting.js'
import { printable } from '../../src/support/text.js'
import type { Command, Invocation } from '../command.js'
import { choose, deferringLines } from '../defer/rounds.js'
import { withPlaceholderAdvice } from '../harness/notices.js'
import { sealingLines } from '../seal/sealer.js'
import { account, type Pass } from './account.js'
import { Boots } from './boots.js'
import { writtenSince } from './written.js'

const HELP = `Usage: fastify-async-init cache <entry> [options] [-- arguments for the entry]

Links the app's packages and fills the boot cache, for example in an image's build.
It boots the app twice, plain and then linked, and leaves to Node what differs. That
loads its plugins, but binds no port and starts no component. If the plain boot
fails, it stores what it can. ASYNC_INIT_CACHE names the cache's folder.

  <entry>            a script that calls listen() or a scope's run(), or a module that
                     exports a plugin
  --defer            load the packages that the boot never uses at their first use.
                     It boots the app several times to test that choice
  --eager NAME       with --defer, a package to load as usual. It can be repeated
  --seal             pack the installed packages into the store, for an image. A boot then
                     checks only the installer's record, and not their files
  --no-link          boot once, and store only what a boot would
  --strict           exit with 1 if the boot does not reach listen(), or fails when linked
  --timeout SECONDS  stop a boot that takes longer (default: 120)
`

const OPTIONS = {
  'no-link': { type: 'boolean' },
  strict: { type: 'boolean' },
  defer: { type: 'boolean' },
  seal: { type: 'boolean' },
  eager: { type: 'string', multiple: true }
} as const
type Asked = Invocation<typeof OPTIONS>

/** Each linked boot leaves the modules that differ to Node, after which the next may find that others differ. */
const MOST_LINKED_BOOTS = 4

export const cacheCommand: Command<typeof OPTIONS> = { help: HELP, options: OPTIONS, run }

async function run (asked: Asked): Promise<void> {
  if (isTurnedOff()) throw new Error('ASYNC_INIT_CACHE turns it off, so there is no cache to fill')
  const { values } = asked
  if (values.eager && !values.defer) throw new Error('--eager goes with --defer. See --help')
  if (values.defer && values['no-link']) throw new Error('--defer needs linking, so it does not go with --no-link')
  const began = Date.now()
  const boots = new Boots(asked, values['no-link'] ? 1 : values.defer ? undefined : 2, Boolean(values.seal))
  let lost: string | undefined
  let deferring: string[] = []
  try {
    const first = await boots.first(values['no-link'] ? 'only' : 'plain', Boolean(values.defer))
    // A second boot is needed: only a new process can run the linked modules, and so produce their code cache.
    if (!values['no-link']) lost = await prove(boots)
    if (values.defer) {
      const deferred = await defer(boots, lost ? 'the links are gone' : whyNotDeferred(first), values.eager ?? [])
      deferring = deferred.lines
      if (deferred.isStale) lost = await prove(boots)
    }
  } finally {
    boots.end()
  }
  const { passes } = boots
  const { outcome, stopped, neverListened, blanks, sealing } = passes.at(-1)!
  const written = writtenSince(began, passes.flatMap(({ opened }) => opened), outcome.folder)
  const isKept = existsSync(outcome.pack)
  const missedListen = values.strict && !lost && (stopped || neverListened)
  // The error of --strict has the advice on placeholders, so the account does not repeat it.
  const stored = isKept ? account(passes, written, !missedListen) : [`Nothing is stored in ${outcome.folder}.`]
  const sealed = values.seal && isKept ? sealingLines(sealing!) : []
  console.log([...stored, ...lost ? ['', lost] : [], ...deferring, ...sealed].map(printable).join('\n'))
  if (values.strict && lost) throw new Error(lost)
  if (missedListen) {
    const why = `The boot did not reach listen(): ${stopped ?? 'the entry ended without calling it'}`
    throw new Error(withPlaceholderAdvice(why, blanks))
  }
}

/**
 * Boots until one gets as far as the plain boot and matches it, dropping the links or the whole pack if it must.
 * Resolves with a sentence about what was dropped, if anything.
 */
async function prove (boots: Boots): Promise<string | undefined> {
  let why: string | undefined
  for (let round = 1; !why; round++) {
    const { failure, pass } = await boots.next('linked')
    if (!failure && !pass!.relinked) return undefined
    if (failure) why = `the linked boot stopped where the plain one did not: ${failure}`
    else if (round === MOST_LINKED_BOOTS) why = `modules still differed from Node's after ${round} linked boots`
  }
  const { failure } = await boots.next('unlinked')
  if (!failure) return `Nothing is linked, since ${why}`
  rmSync(boots.passes[0]!.outcome.pack, { force: true })
  return `Nothing is kept, since a boot from the cache stopped where the plain one did not: ${failure}`
}

function whyNotDeferred ({ candidates, stopped, neverListened, linkError }: Pass): string | undefined {
  if (candidates && !stopped && !neverListened) return undefined
  return linkError ? 'linking failed' : 'the boot did not reach listen()'
}

/**
 * Runs trials until the store has a tested choice, or none. `isStale` says that the trials found none. The last one
 * then ran with a choice that was dropped, so another linked boot has to fill the store.
 */
async function defer (
  boots: Boots,
  obstacle: string | undefined,
  eager: string[]
): Promise<{ lines: string[], isStale: boolean }> {
  if (obstacle) return { lines: [`Nothing is deferred: ${obstacle}.`], isStale: false }
  const candidates = boots.passes[0]!.candidates!
  const deferring = await choose(candidates, eager, async (choice) => {
    const { failure, pass } = await boots.next('trial', { choice, imports: candidates.imports })
    return { verdict: pass?.verdict, stopped: failure }
  })
  return { lines: deferringLines(deferring, candidates, eager), isStale: Boolean(deferring.failure) }
}
