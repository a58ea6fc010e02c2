import type { CodeTable } from './table.ts'

export const accountCodes = {
  ERR_BAD_CREDENTIALS: {
    status: 401,
    remedy: 'The password is wrong. The user should check it, and any saved credentials.',
  },
  ERR_ACCOUNT_UNKNOWN: { status: 401, remedy: 'Check the spelling of the user name and its domain.' },
  ERR_ACCOUNT_DISABLED: { status: 401, remedy: 'Enable the account in the directory.' },
  ERR_ACCOUNT_LOCKED: { status: 401, remedy: 'Unlock the account, and find what keeps sending an old password.' },
  ERR_ACCOUNT_EXPIRED: { status: 401, remedy: 'Extend the expiry date of the account.' },
  ERR_ACCOUNT_REPLACED: {
    status: 401,
    remedy: 'The ticket may be of an earlier account with this name. The user should log on to the computer again.',
  },
  ERR_REALM_REFUSED: { status: 401, remedy: 'Add the realm to `realms` if its users may sign in.' },
  ERR_ACCOUNT_RESTRICTED: {
    status: 401,
    remedy: 'Check the logon hours, allowed workstations and authentication policy of the account.',
  },
  ERR_PASSWORD_EXPIRED: { status: 401, remedy: 'The user must change the password at the domain.' },
  ERR_GUEST_REFUSED: { status: 401, remedy: 'Sign in with a named account. Anonymous and guest logons prove nobody.' },
  ERR_COMPUTER_REFUSED: {
    status: 403,
    remedy:
      "The app has `accounts: 'people'`. A program that runs as SYSTEM or as a service signs in as its computer: run it as a user, or drop the option.",
  },
  ERR_DC_UNAVAILABLE: {
    status: 503,
    remedy: 'Check that a domain controller is running and that this host can reach it.',
  },
  ERR_OVERLOADED: {
    status: 503,
    remedy:
      'More requests wait for the domain than it can answer in time. Retry. If it lasts, check the load on the controllers.',
  },
} satisfies CodeTable
