import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions, flag, textList } from '@integrated-auth/protocols/options'
import type { NtlmRelayVerifier, NtlmVerifier } from '../../contracts/index.ts'

export interface NtlmOptions {
  /** `netlogon()`, `winbind()`, `ldapPassThrough()` or `localAccounts()`. */
  verifier: NtlmVerifier
  /** Accepts NTLMv1, which can be cracked from one recorded sign-in. Default: false. */
  allowV1?: boolean
  /**
   * The names, such as `HTTP/app.corp.test`, that a client may say it meant to reach. Default: any, but with channel
   * binding on, a client that is not bound must name a host of the certificates.
   */
  targetNames?: readonly string[]
}

export interface NtlmSettings {
  verifier: NtlmVerifier
  allowV1: boolean
  targetNames: TargetName[] | undefined
}

export interface TargetName {
  service: string
  host: string
}

export function ntlmSettings(options: NtlmOptions): NtlmSettings {
  checkOptions('ntlm', options, ['verifier', 'allowV1', 'targetNames'])
  return {
    verifier: checkVerifier('ntlm.verifier', options.verifier),
    allowV1: flag('ntlm.allowV1', options.allowV1, false),
    targetNames: options.targetNames && textList('ntlm.targetNames', options.targetNames).map(parseTargetName),
  }
}

export function checkVerifier(name: string, verifier: NtlmVerifier): NtlmVerifier {
  if (typeof verifier === 'object' && verifier !== null && ('verify' in verifier || isRelay(verifier))) return verifier
  throw configError(
    `${name} is missing. NTLM proves nothing until someone checks the response: ` +
      'pass netlogon({ ... }), winbind({ ... }), ldapPassThrough({ ... }) or localAccounts({ ... })',
  )
}

export function isRelay(verifier: NtlmVerifier): verifier is NtlmRelayVerifier {
  return 'authenticate' in verifier
}

/** Reads `HTTP/host`, `HTTP/host:port@REALM`, `HTTP@host` and a bare host, in any letter case. */
export function parseTargetName(name: string): TargetName {
  const [first = '', second] = name.trim().toLowerCase().split(/[/@]/, 2)
  const host = (second ?? first).replace(/\.?(:\d{1,5})?$/, '')
  return { service: second === undefined ? 'http' : first, host }
}
