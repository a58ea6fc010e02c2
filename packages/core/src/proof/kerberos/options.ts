import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions, flag, oneOf, textList } from '@integrated-auth/protocols/options'
import type { KerberosOptions, Keytab, PasswordLogon } from '../../contracts/index.ts'

/** The `kerberos` option. With the `domain` option, `keytab` is the domain's key source. */
export interface AcceptorInput extends Omit<KerberosOptions, 'keytab'> {
  keytab: KerberosOptions['keytab'] | Keytab
}

/** One of `servicePrincipals`, in lower case. */
export interface ServiceName {
  typed: string
  service: string
  host: string
  realm?: string
}

export interface AcceptorSettings {
  engine: 'builtin' | 'gssapi'
  services?: readonly ServiceName[]
  allowRc4: boolean
  delegation: boolean
  passwords?: PasswordLogon | undefined
}

export function acceptorSettings(options: AcceptorInput): AcceptorSettings {
  // realms and requirePac are read by AccountPolicy.
  checkOptions('kerberos', options, [
    'keytab',
    'engine',
    'realms',
    'requirePac',
    'servicePrincipals',
    'allowRc4',
    'delegation',
    'passwords',
  ])
  if (options.passwords !== undefined && typeof options.passwords?.logOn !== 'function') {
    throw configError('kerberos.passwords must be what kdcPasswords() returns')
  }
  const settings = {
    engine: oneOf('kerberos.engine', options.engine, ['builtin', 'gssapi'], 'builtin'),
    services: optionalList('kerberos.servicePrincipals', options.servicePrincipals)?.map(parseServiceName),
    allowRc4: flag('kerberos.allowRc4', options.allowRc4, false),
    delegation: flag('kerberos.delegation', options.delegation, false),
    passwords: options.passwords,
  }
  if (settings.engine === 'gssapi' && settings.delegation) {
    throw configError(
      "kerberos.delegation needs engine: 'builtin'. The kerberos package does not hand out forwarded tickets",
    )
  }
  return settings
}

function optionalList(name: string, value: unknown): string[] | undefined {
  if (value === undefined) return undefined
  const list = textList(name, value)
  if (list.length === 0) throw configError(`${name} is empty, so nobody could sign in. Leave it out for the default`)
  return list
}

export function parseServiceName(typed: string): ServiceName {
  const name = typed.toLowerCase()
  const [, service, host, realm] =
    /^([\w-]+)\/([^\s/@*]+)(?:@([^\s@]+))?$/.exec(name) ?? /^([\w-]+)@([^\s/@*]+)$/.exec(name) ?? []
  if (service !== undefined && host !== undefined) return { typed, service, host, realm }
  throw configError(
    `kerberos.servicePrincipals has ${JSON.stringify(typed)}. Write HTTP/app.example.com@EXAMPLE.COM or HTTP@app.example.com`,
  )
}
