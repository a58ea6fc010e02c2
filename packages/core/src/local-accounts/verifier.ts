import { randomBytes, timingSafeEqual } from 'node:crypto'
import { hostname } from 'node:os'
import { fileURLToPath } from 'node:url'
import { AuthError, configError, malformed } from '@integrated-auth/protocols/errors'
import {
  ntlmV1Responses,
  ntlmV2Proof,
  ntowfV2,
  sambaUpperCase,
  windowsUpperCase,
} from '@integrated-auth/protocols/ntlm'
import { checkOptions, requiredText } from '@integrated-auth/protocols/options'
import { parseLogonName } from '@integrated-auth/protocols/text'
import type { HealthCheck, NtlmResponse, NtlmResponseVerifier, NtlmVerdict } from '../contracts/index.ts'
import { readAccountFile } from './account-file.ts'
import { type AccountEntry, accountTable, type LocalAccount, nameKey } from './account-table.ts'

export interface LocalAccountsOptions {
  /** An accounts file, which is read once. Give this or `accounts`. */
  file?: string | URL
  accounts?: readonly LocalAccount[]
  /** The name before the backslash. Default: the first label of `realm`, or `LOCAL`. */
  domain?: string
  /** The name after the at sign. Default: `domain`. */
  realm?: string
}

/** Verifies NTLM against a fixed list of accounts, for hosts with no domain. */
export function localAccounts(options: LocalAccountsOptions): NtlmResponseVerifier {
  checkOptions('localAccounts()', options, ['file', 'accounts', 'domain', 'realm'])
  const givenRealm = domainName('realm', options.realm)
  const domain = domainName('domain', options.domain) ?? firstLabel(givenRealm ?? 'LOCAL')
  const realm = givenRealm ?? domain
  const table = accountTable(entriesOf(options), domain, realm)
  const decoyHash = randomBytes(16)

  return {
    target: { domain, computer: windowsUpperCase(firstLabel(hostname())).slice(0, 15), dnsDomain: realm.toLowerCase() },

    async verify(response: NtlmResponse): Promise<NtlmVerdict> {
      const { name, domains } = splitName(response)
      const stored = table.get(nameKey(name))
      // An unknown name costs the same work, so the time taken does not tell which names exist.
      const sessionBaseKey = verifyHash(stored?.hash ?? decoyHash, response)
      const details = { user: response.user, domain: response.domain }
      if (domains.some((given) => given !== domain && given !== realm)) {
        throw new AuthError('ERR_ACCOUNT_UNKNOWN', `The name belongs to another domain than ${domain}`, { details })
      }
      if (!stored) throw new AuthError('ERR_ACCOUNT_UNKNOWN', 'No local account has this name', { details })
      if (!sessionBaseKey) throw new AuthError('ERR_BAD_CREDENTIALS', 'The password is wrong', { details })
      return { account: { ...stored.account }, sessionBaseKey }
    },

    async check(): Promise<HealthCheck[]> {
      return [{ name: 'local accounts', ok: true, detail: `${table.size} loaded` }]
    },
  }
}

function firstLabel(name: string): string {
  return name.split('.')[0] || name
}

function domainName(option: string, value: unknown): string | undefined {
  if (value === undefined) return undefined
  const name = nameKey(requiredText(`localAccounts() ${option}`, value))
  if (name.length > 255 || /[\\/@\p{Cc}]/u.test(name)) {
    throw configError(`localAccounts() ${option} must be a name such as CORP or CORP.TEST, without \\, / or @`)
  }
  return name
}

function entriesOf({ file, accounts }: LocalAccountsOptions): AccountEntry[] {
  if ((file === undefined) === (accounts === undefined)) {
    throw configError('localAccounts() needs exactly one of the options file and accounts')
  }
  if (file !== undefined) {
    const path = file instanceof URL ? fileURLToPath(file) : requiredText('localAccounts() file', file)
    const entries = readAccountFile(path)
    if (entries.length === 0) throw configError(`${path} has no accounts. Add a "[name]" line and "password = ..."`)
    return entries
  }
  if (!Array.isArray(accounts) || accounts.length === 0) {
    throw configError('localAccounts() accounts must be a list with at least one { name, password }')
  }
  return accounts.map((account, index) => ({
    account,
    locate: (field) => `localAccounts() accounts[${index}]${field ? `.${field}` : ''}`,
  }))
}

/** Clients put the domain in its own field, before a backslash or after an at sign. */
function splitName(response: NtlmResponse): { name: string; domains: string[] } {
  const typed = parseLogonName(response.user)
  const [name = '', ...suffixes] = typed.user.split('@')
  return { name, domains: [response.domain, typed.domain, ...suffixes].map(nameKey).filter(Boolean) }
}

/** The session base key when the response was made with this hash. Whether NTLMv1 may be used is the caller's policy. */
function verifyHash(hash: Buffer, { user, domain, serverChallenge, ntResponse }: NtlmResponse): Buffer | undefined {
  if (ntResponse.length < 24) throw malformed('The NT response is shorter than 24 bytes')
  if (ntResponse.length === 24) {
    const expected = ntlmV1Responses({ hash, serverChallenge })
    return timingSafeEqual(expected.ntResponse, ntResponse) ? expected.sessionBaseKey : undefined
  }
  let key: Buffer | undefined
  const tables =
    sambaUpperCase(user) === windowsUpperCase(user) ? [windowsUpperCase] : [windowsUpperCase, sambaUpperCase]
  // MS-NLMP 3.2.5.1.2 also tries an empty domain, and some clients hash it in upper case.
  for (const hashed of new Set([domain, windowsUpperCase(domain), ''])) {
    for (const upper of tables) {
      const expected = ntlmV2Proof(ntowfV2(hash, user, hashed, upper), serverChallenge, ntResponse.subarray(16))
      if (timingSafeEqual(expected.proof, ntResponse.subarray(0, 16))) key = expected.sessionBaseKey
    }
  }
  return key
}
