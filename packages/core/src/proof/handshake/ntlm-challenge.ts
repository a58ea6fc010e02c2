import { randomBytes, randomInt } from 'node:crypto'
import {
  decodeType1,
  encodeType2,
  NtlmFlag,
  ntlmTimestamp,
  type TargetInfo,
  targetInfoPairs,
} from '@integrated-auth/protocols/ntlm'
import type { NtlmTarget } from '../../contracts/index.ts'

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

export function targetInfo(target: NtlmTarget, now: number): TargetInfo & { timestamp: bigint } {
  const { domain, computer, dnsDomain, dnsComputer } = target
  return { domain, computer, dnsDomain, dnsComputer, timestamp: ntlmTimestamp(now) - BigInt(randomInt(RANDOM_TICKS)) }
}

/** The Type 2 of MS-NLMP 3.2.5.1.1. Clients echo its timestamp, so we randomise that and use it as the handshake's id. */
export function createChallenge(type1: Buffer, target: NtlmTarget, now: number): Buffer {
  const flags = (FIXED_FLAGS | (decodeType1(type1).flags & ECHOED_FLAGS)) >>> 0
  const release = target.samba ? { major: 6, minor: 1 } : { major: 10, minor: 0 }
  return encodeType2({
    flags,
    targetName: target.domain,
    serverChallenge: randomBytes(8),
    targetInfo: targetInfoPairs(targetInfo(target, now)),
    version: flags & NtlmFlag.VERSION ? { ...release, build: 0, revision: 15 } : undefined,
  })
}
