import assert from 'node:assert/strict'
import { normalizeSid, sidToBytes, sidToString } from '@integrated-auth/protocols/sid'
import { CommandError } from '../../../packages/cli/src/command.ts'
import { findTokens } from '../../../packages/cli/src/decode/pasted.ts'
import { parseChallenges } from '../../../packages/client/src/fetch/challenges.ts'
import { ntlmBytes } from '../../../packages/client/src/tokens/decode.ts'
import {
  decodeBasic,
  decodeToken,
  isNtlmType1,
  parseAuthorization,
} from '../../../packages/core/src/request/authorization-header.ts'
import { localTarget } from '../../../packages/core/src/request/links.ts'
import { basic, header } from '../../support/http.ts'
import { TYPE1 } from '../../support/ntlm.ts'
import { samplesOf, type Target } from '../engine.ts'
import { mutateText } from '../mutate-bytes.ts'
import { TYPE2 } from './valid.ts'

const texts = (read: (text: string) => unknown, ...valid: string[]) =>
  samplesOf((input) => read(input.toString()), ...valid.map((text) => Buffer.from(text)))

function readAuthorization(text: string) {
  const credentials = parseAuthorization(text)
  isNtlmType1(credentials)
  return credentials && (credentials.scheme === 'basic' ? decodeBasic : decodeToken)(credentials.value)
}

function readTarget(text: string) {
  const target = localTarget(text)
  if (target !== undefined) assert.equal(new URL(target, 'https://app.test').origin, 'https://app.test')
}

export const textTargets: Target[] = [
  {
    name: 'headers-and-names',
    mutate: mutateText,
    samples: () => [
      ...texts(readAuthorization, header('Negotiate', TYPE1), basic('CORP\\jürgen', 'a:b')),
      ...texts(parseChallenges, `Basic realm="a, \\"b\\"", Negotiate, ${header('NTLM', TYPE1)}`),
      ...texts(ntlmBytes, `WWW-Authenticate: Negotiate, ${header('NTLM', TYPE1)}`),
      ...texts(readTarget, '/a/../b?c=//d#e'),
      ...texts((text) => assert.equal(sidToString(sidToBytes(text)), normalizeSid(text)), 'S-1-5-21-1-2-4294967295'),
    ],
  },
  {
    name: 'pasted-tokens',
    mutate: mutateText,
    expects: (error) => error instanceof CommandError,
    samples: () =>
      samplesOf(
        findTokens,
        Buffer.from(`> Authorization: ${header('NTLM', TYPE1)}\r\n< HTTP/1.1 401\r\n`),
        Buffer.from(`"${TYPE2.toString('base64').replace(/.{64}/g, '$&\\n')}"`),
        Buffer.from(TYPE1.toString('hex')),
      ),
  },
]
