// The catalogue of the package's errors, each with its code and its message.
import { messageOf, printable } from './support/text.js'

export interface CodedError extends Error { code: string }

type Factory = (...args: (string | number | { cause: unknown })[]) => CodedError

/** Makes the factory of one error. Its class is created on first use, since a boot that goes well needs none. */
function coded (code: string, message: string): Factory {
  let create: Factory | undefined
  return (...args) => (create ??= errorClass(`FST_ASYNC_INIT_${code}`, message))(...args)
}

/** Loads @fastify/error on demand, because it loads node:http, which a worker with no server does not need. */
export function loadErrorLibrary (): typeof import('@fastify/error').default {
  return require('@fastify/error')
}

function errorClass (code: string, message: string): Factory {
  try {
    return loadErrorLibrary()(code, message)
  } catch {
    // The library could not be loaded, as when the failed init has used up the file descriptors.
    return (...args) => {
      const options = typeof args.at(-1) === 'object' ? args.pop() as ErrorOptions : undefined
      return Object.assign(new Error(process.getBuiltinModule('node:util').format(message, ...args), options), { code })
    }
  }
}

/** Every error of the package. A last argument `{ cause }` sets the cause. */
export const errors = {
  invalid: coded('INVALID_OPTION', '%s must be %s, but is %s'),
  unknown: coded('UNKNOWN_OPTION', '%s has no field %s; expected one of: %s'),
  notComponent: coded('NOT_A_COMPONENT',
    '%s must be a component from defineComponent() or a class marked with @AsyncInit(), but is %s'),
  undefinedDependency: coded('UNDEFINED_DEPENDENCY',
    '%s is undefined. The usual cause is a circular import between the files that define the components'),
  duplicateName: coded('DUPLICATE_NAME', 'Two different components are named %s. Rename one, or share one definition'),
  unusedOverride: coded('UNUSED_OVERRIDE', 'The override %s matches no component; the components are: %s'),
  tooMany: coded('TOO_MANY_COMPONENTS', 'An app can have at most %s components'),
  addedLate: coded('ADDED_AFTER_BOOT', 'Component %s was added after boot had ended. Add it %s'),
  notRegistered: coded('NOT_REGISTERED',
    'Component %s is not registered in this %s. List it in "components", or add it %s'),
  notReady: coded('NOT_READY',
    '%s is not ready: its state is "%s". To wait for an init, use dependsOn, wait() or proxy()'),
  depNotReady: coded('NOT_READY',
    '%s read %s, but the state of %s is "%s". Read it later, in a callback or in "init", or add the component '
    + 'after awaiting wait() for that dependency'),
  refreshTooEarly: coded('NOT_READY', '%s cannot be refreshed before the %s is ready. Await wait() first'),
  noMethod: coded('NO_SUCH_METHOD', 'The value of component %s has no method %s'),
  initFailed: coded('INIT_FAILED', '%s failed to initialize: %s'),
  timeout: coded('TIMEOUT', '%s did not finish within %s of %s ms. Still running: %s. Waiting behind it: %s%s'),
  noComeback: coded('TIMEOUT',
    '%s had failed, and did not come back within %s ms of the refresh of a dependency. Refresh it by name%s'),
  startupTimeout: coded('STARTUP_TIMEOUT', 'Boot did not finish within %s. Still running: %s. Waiting: %s%s'),
  refreshTimeout: coded('STARTUP_TIMEOUT',
    'The refresh did not finish within the startupTimeout of %s ms. Still running: %s. Waiting: %s%s'),
  superseded: coded('SUPERSEDED', '%s runs its init again for a refresh, so this attempt is given up'),
  cycle: coded('CIRCULAR_WAIT', 'These inits wait for each other: %s'),
  thread: coded('THREAD_FAILED', '%s could not run %s in a thread: %s'),
  warmUpFailed: coded('WARM_UP_FAILED', 'warmUp failed: %s'),
  startFailed: coded('START_FAILED', '%s failed to start: %s'),
  loopFailed: coded('LOOP_FAILED', '%s failed in its loop: %s'),
  loadFailed: coded('LOAD_FAILED', 'Fastify failed to start: %s'),
  closed: coded('CLOSED', 'The %s was closed before initialization had finished'),
  closedBeforeJob: coded('CLOSED', 'The %s began to close before run() could call its job'),
  refreshAborted: coded('CLOSED', 'The %s began to close before the refresh had finished'),
  refreshTooLate: coded('CLOSED', '%s cannot be refreshed, since the state of the %s is "%s"'),
  afterCloseFailed: coded('CLOSE_FAILED', 'afterClose failed: %s'),
  closeFailed: coded('CLOSE_FAILED', '%s failed to close: %s'),
  drainFailed: coded('CLOSE_FAILED', '%s failed to drain: %s'),
  checkFailed: coded('CHECK_FAILED', 'The check %s'),
  privatePart: coded('UNSUPPORTED_FASTIFY',
    'Fastify %s does not keep %s as fastify-async-init expects, so %s. Upgrade this package, or use an older Fastify'),
  badReport: coded('INVALID_REPORT', 'Cannot render this report: %s'),
  missingPlugin: coded('PLUGIN_MISSING', '%s needs fastify-async-init. Call app.register(asyncInit) before it'),
  registeredTwice: coded('ALREADY_REGISTERED',
    'fastify-async-init is already registered in this app. Add more components with app.register(component)'),
  notForScope: coded('UNKNOWN_OPTION',
    'createScope() does not take the option %s. Give it to the plugin: app.register(asyncInit, { scope, %s })'),
  cannotAdopt: coded('CANNOT_ADOPT', 'The app cannot adopt the option "scope": %s. %s'),
  noApp: coded('NO_APP',
    '%s read "app" in its context, but was added to a scope that had no app. Use "scope" or "log", or list it in '
    + 'the "components" of the plugin'),
  ranTwice: coded('ALREADY_RUN', 'run() was called twice, and the first call closes the %s. Make a scope for each job'),
  decoratorTaken: coded('DECORATOR_TAKEN',
    'Component %s has %s set, but the app already has a property of that name'),
  earlyRead: coded('EARLY_READ', '%s looked for %s before %s had provided it. %s'),
  strayCall: coded('EARLY_READ',
    '%s() was called during a parallel group from a callback that belongs to no member, so its place is unknown. '
    + 'Make the call on the instance that the member was given'),
  whoseCall: coded('EARLY_READ', '%s() was called from a callback that may belong to plugin %s or to plugin %s. %s'),
  changedArgument: coded('EARLY_READ',
    '%s changed %s in an object that it had passed to %s(), in a way that cannot be replayed on its turn. %s'),
  probePath: coded('PROBE_PATH_TAKEN', 'The app and a probe both use the path %s. Change the option "probes.%s"'),
  probePort: coded('PROBE_LISTEN_FAILED',
    'The probe listener could not open port %s: %s. Change the option "probes.port" or "probes.host"')
}

/** Tells whether `error` is one of this package's and, if `code` is given, whether it has that code. */
export function hasCode (error: unknown, code = ''): boolean {
  return String((error as Partial<CodedError> | null | undefined)?.code).startsWith(`FST_ASYNC_INIT_${code}`)
}

/** The error for a boot that fails because the app's own loading has, as when a plugin or an `onReady` hook throws. */
export function loadFailed (cause: unknown): CodedError {
  return errors.loadFailed(printable(messageOf(cause)), { cause })
}

/** The error for an `init` or a `create` that threw. `label` names it, as in `Component "db"`. */
export function initThrew (label: string, cause: unknown): CodedError {
  return errors.initFailed(label, printable(withRootCause(cause)), { cause })
}

/** An error's message, and its innermost cause's if that says more. An ORM wraps ECONNREFUSED in "Failed query". */
function withRootCause (thrown: unknown): string {
  const chain = new Set([thrown])
  // A Set visits what is added to it meanwhile, and so ends a chain of causes that is a cycle.
  for (const error of chain) {
    const cause: unknown = Object.getOwnPropertyDescriptor(Object(error), 'cause')?.value
    if (cause instanceof Error) chain.add(cause)
  }
  const [message, root] = [messageOf(thrown), printable(messageOf([...chain].at(-1)))]
  return printable(message).includes(root) ? message : `${message} (caused by: ${root})`
}
