import assert from 'node:assert/strict'
import { Oid } from '@integrated-auth/protocols/der'
import {
  decodeApRep,
  decodeApReq,
  decodeAuthenticator,
  decodeCredentials,
  decodeEncApRepPart,
  decodeEncTicketPart,
  decodeGssChecksum,
  decodeKerberosToken,
  decodeKrbCred,
  decodeKrbError,
  encodeApRep,
  encodeCredentialCache,
  encodeEncApRepPart,
  encodeKerberosToken,
  readAuthorizationData,
} from '@integrated-auth/protocols/kerberos'
import { Enctype } from '@integrated-auth/protocols/kerberos-crypto'
import { createKerberosProtection } from '@integrated-auth/protocols/kerberos-protection'
import { BufferType, verifyPac } from '@integrated-auth/protocols/pac'
import { preauthRequiredError } from '../../../packages/kdc/src/fixtures/preauth-required.ts'
import { verifyClientInfo } from '../../../packages/protocols/src/pac/client-info.ts'
import { decodeUpnDnsInfo } from '../../../packages/protocols/src/pac/upn-dns-info.ts'
import { type Sample, samplesOf, type Target } from '../engine.ts'
import { mutateBinary } from '../mutate-bytes.ts'
import { mutateDer } from '../mutate-der.ts'
import { protectedSamples } from './protected.ts'
import { client, credentialPart, fullTicket, insides, keyOf, krbCred, NOW, serviceKey, token } from './valid.ts'

const DECODERS = { 'AP-REQ': decodeApReq, 'AP-REP': decodeApRep, 'KRB-ERROR': decodeKrbError }
const encrypted = { enctype: 18, kvno: 2, cipher: Buffer.alloc(40, 1) }
const demand = preauthRequiredError({ enctype: 18, iterations: 4096 })

function readToken(input: Buffer) {
  const { kind, message } = decodeKerberosToken(input)
  return DECODERS[kind](message)
}

function readAuthenticator(input: Buffer) {
  const { checksum, authorizationData } = decodeAuthenticator(input)
  readAuthorizationData(authorizationData)
  return decodeGssChecksum(checksum)
}

function readKrbCred(input: Buffer) {
  const { tickets, encrypted } = decodeKrbCred(input)
  return decodeCredentials(encrypted.cipher, tickets)
}

function signedPac(key: typeof serviceKey): Sample {
  const { pac } = insides({ serviceKey: key })
  const verify = (input: Buffer) => verifyPac(input, key, { client, authTime: NOW })
  const genuine = JSON.stringify(verify(pac))
  return { bytes: pac, read: (input) => assert.equal(JSON.stringify(verify(input)), genuine) }
}

/** MS-PAC 2.10, with the account name and SID that newer controllers add. */
function extendedUpnInfo() {
  const texts = ['alice@corp.test', 'CORP.TEST', 'alice'].map((text) => Buffer.from(text, 'utf16le'))
  const parts = [...texts, Buffer.from('010100000000000512000000', 'hex')]
  const head = Buffer.alloc(24)
  head.writeUInt32LE(2, 8)
  let offset = head.length
  for (const [index, at] of [0, 4, 12, 16].entries()) {
    head.writeUInt16LE(parts[index]!.length, at)
    head.writeUInt16LE(offset, at + 2)
    offset += parts[index]!.length
  }
  return Buffer.concat([head, ...parts])
}

export const kerberosTargets: Target[] = [
  {
    name: 'kerberos-token',
    mutate: mutateDer,
    samples: () =>
      samplesOf(
        readToken,
        token({ wrapping: 'bare', pac: false }),
        token({ wrapping: 'bare', pac: false, oid: 'microsoft' }),
        encodeKerberosToken({ mechanism: Oid.kerberos, kind: 'AP-REP', message: encodeApRep(encrypted) }),
        encodeKerberosToken({ mechanism: Oid.kerberos, kind: 'KRB-ERROR', message: demand }),
      ),
  },
  {
    name: 'kerberos-ticket',
    mutate: mutateDer,
    samples: () =>
      samplesOf(
        (input) => readAuthorizationData(decodeEncTicketPart(input).authorizationData),
        insides(fullTicket).ticket,
        insides({ pac: false }).ticket,
      ),
  },
  {
    name: 'kerberos-authenticator',
    mutate: mutateDer,
    samples: () =>
      samplesOf(
        readAuthenticator,
        insides({ channelBinding: Buffer.alloc(16, 5) }).authenticator,
        insides({ delegation: () => Buffer.alloc(12, 1) }).authenticator,
      ),
  },
  {
    name: 'kerberos-server-proof',
    mutate: mutateDer,
    samples: () => {
      const subkey = { type: 18, value: Buffer.alloc(32, 1) }
      return samplesOf(
        decodeEncApRepPart,
        encodeEncApRepPart({ time: NOW, microseconds: 1, subkey, sequenceNumber: 7 }),
      )
    },
  },
  {
    name: 'kerberos-credential',
    mutate: mutateDer,
    samples: () => [
      ...samplesOf(readKrbCred, krbCred(credentialPart, false)),
      ...samplesOf((input) => encodeCredentialCache(client, decodeCredentials(input, [demand])), credentialPart),
    ],
  },
  {
    name: 'kerberos-wrap-and-mic',
    mutate: mutateBinary,
    late: /integrity check/,
    samples: () =>
      [Enctype.aes256Sha1, Enctype.aes128Sha256, Enctype.rc4].flatMap((enctype) => {
        const settings = { key: keyOf(enctype), sendSequence: 7, receiveSequence: 7 }
        const side = (role: 'initiator' | 'acceptor') => () => createKerberosProtection({ ...settings, role })
        return protectedSamples(side('initiator'), side('acceptor'), enctype === Enctype.rc4 ? ['mic'] : undefined)
      }),
  },
  {
    name: 'pac-signed',
    mutate: mutateBinary,
    late: /wrong server signature/,
    samples: () => [signedPac(serviceKey), signedPac(keyOf(Enctype.rc4))],
  },
  {
    name: 'pac-buffers',
    mutate: mutateBinary,
    samples: () => {
      const of = (type: number) => insides().buffers.find((buffer) => buffer.type === type)!.data
      return [
        ...samplesOf(decodeUpnDnsInfo, of(BufferType.upnDnsInfo), extendedUpnInfo()),
        ...samplesOf((input) => verifyClientInfo(input, client, NOW), of(BufferType.clientInfo)),
      ]
    },
  },
]
