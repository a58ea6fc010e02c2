import type { CodeTable } from './table.ts'

export const directoryCodes = {
  ERR_DC_NOT_FOUND: {
    status: 503,
    remedy: "Check the spelling of the realm and that this host uses the domain's DNS servers, or list `servers`.",
  },
  ERR_LDAP_TLS: {
    status: 503,
    remedy:
      'Name each server as its certificate does, and pass the authority that issued the certificate as `tls: { ca }`.',
  },
  ERR_LDAP_SEALING: {
    status: 503,
    remedy:
      'Check that the server is a controller of `realm`, with AES keys. On a new Samba controller, run `samba_spnupdate`.',
  },
  ERR_LDAP_SERVICE_ACCOUNT: {
    status: 503,
    remedy:
      'Check the `username` and `password` of ldapDirectory(), and that the account is usable. A computer name ends in `$`.',
  },
  ERR_LDAP_WRONG_DOMAIN: { status: 503, remedy: 'List only controllers of `realm` in `servers`, or correct `realm`.' },
  ERR_LDAP_GROUPS_HIDDEN: {
    status: 503,
    remedy: 'Add the account that reads the directory to the group "Windows Authorization Access Group".',
  },
  ERR_GROUP_UNKNOWN: {
    status: 500,
    remedy: 'Check the name of the group and its domain. `searchGroups()` finds names.',
  },
  ERR_LDAP_FAILED: {
    status: 503,
    remedy: 'The message has the reason that the domain controller gave. Check its log.',
  },
  // 401, as for a wrong password: a controller may give this answer only when the password is right.
  ERR_LDAP_PROTECTION_REQUIRED: {
    status: 401,
    remedy:
      'The domain controller demands LDAP signing or channel binding, which passed-through NTLM cannot give. Use netlogon() in place of ldapPassThrough().',
  },
  ERR_VERIFIER_BUSY: {
    status: 503,
    remedy: 'Sign-ins arrive faster than the domain answers. Check its load, or use netlogon(), which costs the least.',
  },
  ERR_WINBIND_UNAVAILABLE: {
    status: 503,
    remedy:
      'Check that winbindd runs and reaches the domain (`wbinfo --ping-dc`), and that this process is in the group winbindd_priv.',
  },
} satisfies CodeTable
