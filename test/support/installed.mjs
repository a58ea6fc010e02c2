import { existsSync, readdirSync } from 'node:fs'
import { basename, delimiter, isAbsolute, join } from 'node:path'

/** @type {(file: string) => string[]} */
const inLibraries = (file) =>
  (existsSync('/usr/lib') ? readdirSync('/usr/lib') : []).map((architecture) => join('/usr/lib', architecture, file))

/**
 * Debian packages that bring no program, each with the places where one of its files may be.
 * @type {Record<string, string[]>}
 */
const LIBRARIES = {
  'gss-ntlmssp': inLibraries('gssntlmssp/gssntlmssp.so'),
  'python3-gssapi': ['/usr/lib/python3/dist-packages/gssapi/__init__.py'],
  'python3-impacket': ['/usr/lib/python3/dist-packages/impacket/__init__.py'],
  'python3-requests-ntlm': ['/usr/lib/python3/dist-packages/requests_ntlm/__init__.py'],
  'samba-ad-provision': ['/usr/share/samba/setup/provision.ldif'],
  'samba-dsdb-modules': inLibraries('samba/ldb/samba_dsdb.so'),
  'samba-vfs-modules': inLibraries('samba/vfs/acl_xattr.so'),
}

/**
 * The Debian package of each file that is not named after it.
 * @type {Record<string, string>}
 */
const PACKAGES = {
  dnsmasq: 'dnsmasq-base',
  'kadmin.local': 'krb5-admin-server',
  kdb5_util: 'krb5-kdc',
  kinit: 'krb5-user',
  krb5kdc: 'krb5-kdc',
  ktutil: 'krb5-user',
  'mod_auth_gssapi.so': 'libapache2-mod-auth-gssapi',
  php: 'php-cli',
  'redis-cli': 'redis-tools',
  script: 'bsdutils',
}

/** @type {(programs: string[]) => string} */
export const installLine = (programs) => {
  const packages = programs.map((program) => PACKAGES[basename(program)] ?? basename(program))
  return `apt-get install --no-install-recommends ${[...new Set(packages)].join(' ')}`
}

/**
 * @param {string} program A name to find on the PATH, an absolute path, or a package in LIBRARIES.
 * @returns {boolean}
 */
export function isInstalled(program) {
  if (LIBRARIES[program]) return LIBRARIES[program].some((file) => existsSync(file))
  if (isAbsolute(program)) return existsSync(program)
  return (process.env.PATH ?? '').split(delimiter).some((folder) => existsSync(join(folder, program)))
}
