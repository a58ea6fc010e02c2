import type { NtlmResponseVerifier } from '@integrated-auth/core/contracts'
import { checkOptions } from '@integrated-auth/protocols/options'
import { passwordText } from '@integrated-auth/protocols/text'
import { DOMAIN_OPTIONS, DomainConnection, readDomainOptions } from '../connection/index.ts'
import type { NetlogonOptions } from './options.ts'

export type { NetlogonOptions } from './options.ts'

type Verifier = NtlmResponseVerifier & Required<Pick<NtlmResponseVerifier, 'start' | 'check' | 'close'>>

const WHERE = 'netlogon()'

/** Has a domain controller verify NTLM responses, over the secure channel of a computer account (MS-NRPC). */
export function netlogon(options: NetlogonOptions): Verifier {
  checkOptions(WHERE, options, [...DOMAIN_OPTIONS, 'domain', 'computer', 'password', 'port', 'maxConnections'])
  const { computer: username, password: source } = options
  const read = (value: string | Uint8Array): string => passwordText(`${WHERE} password`, value)
  const domain = new DomainConnection({
    ...readDomainOptions(WHERE, options, { ports: false }),
    credentials: { username, password: typeof source === 'function' ? async () => read(await source()) : read(source) },
    netlogon: options,
  })
  return domain.ownedBy(domain.netlogon())
}
