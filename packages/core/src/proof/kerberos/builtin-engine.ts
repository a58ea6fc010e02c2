import { randomInt } from 'node:crypto'
import type { MessageProtection } from '@integrated-auth/protocols/gss'
import {
  ApOption,
  encodeApRep,
  encodeEncApRepPart,
  encodeKerberosToken,
  GssFlag,
  Usage,
} from '@integrated-auth/protocols/kerberos'
import { createKerberosProtection } from '@integrated-auth/protocols/kerberos-protection'
import type { KerberosResult, Store } from '../../contracts/index.ts'
import type { CheckedAuthenticator } from './check-authenticator.ts'
import { delegatedCredential } from './delegation.ts'
import type { KerberosEngine } from './engine.ts'
import type { AcceptorSettings } from './options.ts'
import { refuseReplay } from './replay.ts'

export function builtinEngine(settings: AcceptorSettings, store: Store): KerberosEngine {
  return {
    async accept(verified, checks): Promise<KerberosResult> {
      const { mechanism, request, ticket, checked } = verified
      const { account } = ticket
      const { authenticator, checksum } = checked
      checks?.channelBinding?.(checksum.channelBinding, checked.bindsChannels)
      const forwarded = settings.delegation ? checksum.delegation : undefined
      const delegated = forwarded && delegatedCredential(forwarded, checked, account)
      await refuseReplay(store, verified)

      const mutual = checksum.flags & GssFlag.mutual || request.options & ApOption.mutualRequired
      const receiveSequence = authenticator.sequenceNumber ?? 0
      // With no AP-REP to name another number, both sides count from the client's. 30 bits suit peers that read it as signed.
      const sendSequence = mutual ? randomInt(1, 2 ** 30) : receiveSequence
      let protection: MessageProtection | undefined
      return {
        account,
        ticket: ticket.facts,
        expiresAt: ticket.part.endTime,
        responseToken: mutual ? reply(mechanism, checked, sendSequence) : undefined,
        delegatedCredential: delegated,
        protection(): MessageProtection {
          protection ??= createKerberosProtection({
            key: checked.contextKey,
            role: 'acceptor',
            sendSequence,
            receiveSequence,
          })
          return protection
        },
      }
    },
  }
}

function reply(mechanism: string, { authenticator, sessionKey }: CheckedAuthenticator, sequenceNumber: number): Buffer {
  const part = encodeEncApRepPart({
    time: authenticator.time,
    microseconds: authenticator.microseconds,
    sequenceNumber,
  })
  const message = encodeApRep({ enctype: sessionKey.enctype, cipher: sessionKey.encrypt(Usage.apRep, part) })
  return encodeKerberosToken({ mechanism, kind: 'AP-REP', message })
}
