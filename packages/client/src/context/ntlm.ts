import type { StepResult } from '@integrated-auth/protocols/gss'
import {
  NtlmFlag,
  type NtlmSessionSecurity,
  ntlmSessionSecurity,
  refuseWeakKeys,
} from '@integrated-auth/protocols/ntlm'
import { answerChallenge, createNtlmType1 } from '../tokens/create.ts'
import type { GetBinding, Mechanism } from './mechanism.ts'
import { type NtlmSettings, withoutRealm } from './settings.ts'

export function ntlmMechanism(settings: NtlmSettings, service: string, binding: GetBinding): Mechanism {
  const { username, password, workstation } = settings
  const type1 = createNtlmType1()
  let session: NtlmSessionSecurity
  let flags = 0
  return {
    start: async () => ({ status: 'continue', token: Buffer.from(type1) }),
    async next(type2: Buffer): Promise<StepResult> {
      const answer = answerChallenge({
        type1,
        type2,
        username,
        password,
        workstation,
        service: withoutRealm(service),
        channelBinding: binding(),
      })
      flags = answer.flags
      session = ntlmSessionSecurity('client', flags, answer.sessionKey)
      return { status: 'complete', token: answer.type3 }
    },
    protection(): NtlmSessionSecurity {
      refuseWeakKeys(flags)
      return session
    },
    mechListSigner: () => (flags & (NtlmFlag.SIGN | NtlmFlag.SEAL) ? session : undefined),
  }
}
