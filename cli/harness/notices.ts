/** For the account of a command that has stopped at a scope. */
export const ENDED_AT_SCOPE = 'The entry had made no app, so only the boot of its scope is covered. No job was called.'
