/** For the account of a command that has stopped at a scope. */
export const ENDED_AT_SCOPE
  = 'The entry had made no app when its scope was ready, so the boot ended there, before any job.'
