import { randomBytes, randomInt } from 'node:crypto'
import {
  type AvPair,
  decodeType1,
  encodeType2,
  NtlmFlag,
  ntlmTimestamp,
  readTargetInfo,
  targetInfoPairs,
} from '@integrated-auth/protocols/ntlm'
import type { Account, Mechanism, NtlmTarget, NtlmVerifier, Proof } from '../../contracts/index.ts'
import { isRelay } from './ntlm-options.ts'

/** Unicode even for a client that offers OEM strings only: those have no known code page, and such clients follow. */
const FIXED_FLAGS =
  NtlmFlag.UNICODE | NtlmFlag.REQUEST_TARGET | NtlmFlag.NTLM | NtlmFlag.TARGET_TYPE_DOMAIN | NtlmFlag.TARGET_INFO

const ECHOED_FLAGS =
  NtlmFlag.SIGN |
  NtlmFlag.SEAL |
  NtlmFlag.ALWAYS_SIGN |
  NtlmFlag.EXTENDED_SESSION_SECURITY |
  NtlmFlag.IDENTIFY |
  NtlmFlag.VERSION |
  NtlmFlag.KEY_128 |
  NtlmFlag.KEY_EXCHANGE |
  NtlmFlag.KEY_56

/** 27 seconds of FILETIME ticks: far inside what a domain controller tolerates, and too many to guess. */
const RANDOM_TICKS = 2 ** 28

/** A relay passes on its controller's Type 2, with an id for the handshake. For any other verifier we make one. */
export async function challengeOf(
  verifier: NtlmVerifier,
  type1: Buffer,
  now: number,
): Promise<{ type2: Buffer; handle?: string }> {
  return isRelay(verifier) ? verifier.challenge(type1) : { type2: createChallenge(type1, verifier.target, now) }
}

/** The Type 2 of MS-NLMP 3.2.5.1.1. Clients echo its timestamp, so we randomise that and use it as the handshake's id. */
function createChallenge(type1: Buffer, target: NtlmTarget, now: number): Buffer {
  const flags = (FIXED_FLAGS | (decodeType1(type1).flags & ECHOED_FLAGS)) >>> 0
  const { domain, computer, dnsDomain, dnsComputer } = target
  const timestamp = ntlmTimestamp(now) - BigInt(randomInt(RANDOM_TICKS))
  const release = target.samba ? { major: 6, minor: 1 } : { major: 10, minor: 0 }
  return encodeType2({
    flags,
    targetName: domain,
    serverChallenge: randomBytes(8),
    targetInfo: targetInfoPairs({ domain, computer, dnsDomain, dnsComputer, timestamp }),
    version: flags & NtlmFlag.VERSION ? { ...release, build: 0, revision: 15 } : undefined,
  })
}

/** The proof of an NTLM verifier, whose own domain is the one that its challenge names. */
export function verifiedBy(challenge: readonly AvPair[], account: Account, mechanism: Mechanism): Proof {
  const { domain, dnsDomain } = readTargetInfo(challenge)
  const isOwn =
    account.realm.toUpperCase() === dnsDomain?.toUpperCase() ||
    (account.domain ?? account.realm).toUpperCase() === domain?.toUpperCase()
  return { account, mechanism, viaTrust: !isOwn }
}
