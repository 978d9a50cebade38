// The main module of the profiled process. Node runs it after the user's --require and --import, as it would the entry.
import { kLaunch } from './messages.js'

(Reflect.get(process, kLaunch) as () => void)()
