import assert from 'node:assert/strict'
import { closeSync, ftruncateSync, mkdtempSync, openSync, readFileSync, rmSync, writeSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseCredentials } from '@integrated-auth/domain'
import { AuthError } from '@integrated-auth/protocols/errors'
import { parseKeytabFile } from '@integrated-auth/protocols/keytab'
import { decodeManagedPassword } from '@integrated-auth/protocols/managed-password'
import { readAccountFile } from '../../../packages/core/src/local-accounts/account-file.ts'
import { accountTable } from '../../../packages/core/src/local-accounts/account-table.ts'
import { Cookies } from '../../../packages/core/src/request/cookies.ts'
import type { RequestInfo } from '../../../packages/core/src/request/types.ts'
import { openSessions } from '../../../packages/core/src/session/fixtures/sessions.ts'
import { decodeProfile, encodeProfile } from '../../../packages/core/src/session/profile.ts'
import { encodeManagedPassword } from '../../../packages/protocols/src/managed-password/fixtures/encode.ts'
import { type Sample, samplesOf, type Target } from '../engine.ts'
import { mutateBinary, mutateText } from '../mutate-bytes.ts'
import { ALICE, keytab, NOW } from './valid.ts'

export const silent = { debug() {}, info() {}, warn() {}, error() {} }

const profiles = [
  { ...ALICE, realm: 'CORP.TEST', sid: 'S-1-5-21-1-2-3-1103', roles: ['editor'], attributes: { rooms: ['a', 1] } },
  { name: 'bob', realm: 'CORP.TEST', groupSids: [], roles: [] },
]

/** Whatever the Cookie header, the only tokens that open a session are the very ones that were issued. */
async function cookieSamples(): Promise<Sample[]> {
  const sessions = await openSessions({}, NOW)
  const cookies = new Cookies('id')
  const snapshot = { time: NOW, version: 0 }
  const start = {
    snapshot,
    mechanism: 'kerberos',
    notAfter: undefined,
    client: { address: '' },
  } as const
  const issued = await Promise.all(profiles.map(async (profile) => (await sessions.create(profile, start)).token))
  function read(input: Buffer) {
    const request = { headers: { cookie: input.toString('latin1') }, secure: false } as RequestInfo
    cookies.challengeState(request)
    const tokens = cookies.session.read(request)
    const opened = tokens.filter((token) => typeof sessions.find(token) !== 'string')
    for (const token of opened) assert(issued.includes(token), 'an edited cookie opens a session')
    if (opened.length > 0) return
    const shaped = tokens.some((token) => /^ia1\..{56,}\.[^.]{43}$/.test(token))
    throw new AuthError('ERR_SESSION_INVALID', shaped ? 'The signature is wrong' : 'No cookie has the shape of a token')
  }
  return samplesOf(read, ...issued.map((token) => Buffer.from(`theme=dark; id=${token}; id-state=2`)))
}

function readProfile(input: Buffer) {
  const profile = decodeProfile(input.toString('base64url'))?.profile
  if (profile === undefined) throw new AuthError('ERR_SESSION_DATA_LOST', 'The profile cannot be read')
  assert(typeof profile.name === 'string' && profile.groupSids.length <= input.length)
}

function accountSamples(cleanUp: (() => unknown)[]): Sample[] {
  const folder = mkdtempSync(join(tmpdir(), 'fuzz-'))
  const path = join(folder, 'accounts.ini')
  const file = openSync(path, 'w')
  cleanUp.push(
    () => closeSync(file),
    () => rmSync(folder, { recursive: true }),
  )
  function read(input: Buffer) {
    ftruncateSync(file, writeSync(file, input, 0, input.length, 0))
    return accountTable(readAccountFile(path), 'CORP', 'CORP.TEST')
  }
  const fixture = new URL('../../../packages/core/src/local-accounts/fixtures/accounts-v1.ini', import.meta.url)
  const short = '\ufeff[bob]\r\npassword = "a b"\r\ngroupSids = S-1-5-11\r\n'
  return samplesOf(read, readFileSync(fixture), Buffer.from(short), Buffer.from(short, 'utf16le'))
}

function credentialsSamples(): Sample[] {
  const file = readFileSync(
    new URL('../../../packages/domain/src/credentials/fixtures/credentials-v1.json', import.meta.url),
  )
  const text = file.toString()
  function read(input: Buffer) {
    try {
      return parseCredentials(input, 'The file')
    } catch (error) {
      assert(!/Fixture\d|fixture-session/.test((error as Error).message), 'an error shows a secret')
      throw error
    }
  }
  const others = [JSON.stringify(text), file.toString('base64')].map((one) => Buffer.from(one))
  return samplesOf(read, file, Buffer.from(JSON.stringify(JSON.parse(text))), Buffer.from(text, 'utf16le'), ...others)
}

export const storedTargets: Target[] = [
  {
    name: 'keytab',
    mutate: mutateBinary,
    samples: () => {
      const one = keytab.subarray(0, 6 + keytab.readInt32BE(2))
      const holed = Buffer.concat([one, Buffer.from('fffffffc00000000', 'hex'), one.subarray(2), Buffer.alloc(8)])
      const text = `-----BEGIN CERTIFICATE-----\r\n${one.toString('base64')}\r\n-----END CERTIFICATE-----\r\n`
      return samplesOf(parseKeytabFile, keytab, one, holed, Buffer.from(text), Buffer.from(text, 'utf16le'))
    },
  },
  { name: 'cookie', mutate: mutateText, late: /signature/, samples: cookieSamples },
  {
    name: 'cookie-profile',
    mutate: mutateText,
    samples: () => samplesOf(readProfile, ...profiles.map((one) => Buffer.from(encodeProfile(one).text, 'base64url'))),
  },
  { name: 'credentials-file', mutate: mutateText, late: /must have|field/, samples: credentialsSamples },
  {
    name: 'managed-password',
    mutate: mutateBinary,
    samples: () => {
      const fields = { current: 'new\ud800'.repeat(4), queryInterval: 300_000, unchangedInterval: 0 }
      const blobs = [undefined, 'old'].map((previous) => encodeManagedPassword({ ...fields, previous }, 4))
      return samplesOf(decodeManagedPassword, ...blobs)
    },
  },
  { name: 'accounts-file', mutate: mutateText, samples: accountSamples },
]
