import { der } from '@integrated-auth/protocols/der'
import {
  decodeCredentialCache,
  decodeCredentials,
  decodeEncKdcRepPart,
  decodeErrorData,
  decodeKdcReply,
  decodeKeyHints,
  decodePasswordReply,
  decodePasswordResult,
  decodeRequestChecksum,
  encodeCredentialCache,
  encodePaData,
  encodePasswordRequest,
  extendedStatus,
  PaType,
} from '@integrated-auth/protocols/kerberos'
import { type Draft, encodeAnswer, encodePart } from '../../../packages/kdc/src/fixtures/forging-kdc.ts'
import { preauthRequiredError } from '../../../packages/kdc/src/fixtures/preauth-required.ts'
import { samplesOf, type Target } from '../engine.ts'
import { mutateBinary } from '../mutate-bytes.ts'
import { mutateDer } from '../mutate-der.ts'
import { client, credentialPart, NOW, service, serviceKey } from './valid.ts'

const demand = preauthRequiredError({ enctype: 18, iterations: 4096 })
const draft: Draft = {
  hints: [{ enctype: 18, salt: Buffer.from('salt'), iterations: 4096 }, { enctype: 23 }],
  replyKey: serviceKey,
  client,
  service,
  ticketEnctype: 18,
  key: { type: 18, value: Buffer.alloc(32, 1) },
  nonce: 7,
  flags: 0,
  authTime: NOW,
  startTime: NOW,
  endTime: NOW + 1e7,
}

const readReply = (kind: 'AS' | 'TGS') => (input: Buffer) => {
  const { error, reply } = decodeKdcReply(kind, input)
  const padata = error ? decodeErrorData(error.data) : reply.padata
  return [extendedStatus(padata), decodeKeyHints(padata)]
}

const passwordResult = (data: Buffer) => der.application(28, der.fields(der.octetString(data)))

export const kdcTargets: Target[] = [
  {
    name: 'kdc-replies',
    mutate: mutateDer,
    samples: () => {
      const data = encodePaData([{ type: PaType.extendedError, value: Buffer.alloc(12, 1) }])
      const refusal = encodeAnswer('AS', { ...draft, error: { code: 18, data } })
      return [
        ...samplesOf(readReply('AS'), demand, refusal, encodeAnswer('AS', draft)),
        ...samplesOf(readReply('TGS'), encodeAnswer('TGS', draft)),
      ]
    },
  },
  {
    name: 'kdc-reply-parts',
    mutate: mutateDer,
    samples: () => [
      ...samplesOf(decodeEncKdcRepPart, encodePart(draft)),
      ...samplesOf(
        (value) => decodeRequestChecksum([{ type: PaType.requestChecksum, value }]),
        der.fields(der.integer(16), der.octetString(Buffer.alloc(12, 1))),
      ),
      ...samplesOf(
        decodePasswordResult,
        passwordResult(Buffer.from('\0\x04Too short')),
        passwordResult(Buffer.alloc(32)),
      ),
    ],
  },
  {
    name: 'password-replies',
    mutate: mutateBinary,
    // A request has the framing of a reply.
    samples: () =>
      samplesOf(
        decodePasswordReply,
        encodePasswordRequest(Buffer.alloc(40, 1), { enctype: 18, cipher: Buffer.alloc(60, 1) }),
        demand,
      ),
  },
  {
    name: 'credential-cache',
    mutate: mutateBinary,
    samples: () => {
      const file = encodeCredentialCache(client, decodeCredentials(credentialPart, [demand]))
      const header = Buffer.from('0504000c000100080000000500000000', 'hex')
      return samplesOf(decodeCredentialCache, file, Buffer.concat([header, file.subarray(4)]))
    },
  },
]
