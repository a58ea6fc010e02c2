import { AuthError, type AuthErrorCode } from '../errors/index.ts'

/** The NTSTATUS values (MS-ERREF 2.3.1) that steer the secure channel. */
export const Status = {
  accessDenied: 0xc0000022,
  noSuchUser: 0xc0000064,
  invalidComputerName: 0xc0000122,
  noTrustAccount: 0xc000018b,
  downgradeDetected: 0xc0000388,
} as const

type StatusInfo = readonly [code: AuthErrorCode, cause: string]

const LOGON_FAILURE = 0xc000006d

const LOGON_STATUSES: ReadonlyMap<number, StatusInfo> = new Map<number, StatusInfo>([
  [0xc000000d, ['ERR_NETLOGON_REFUSED', 'The domain controller found the NTLM response invalid']],
  [0xc000005e, ['ERR_NETLOGON_TRUST', "No domain controller of the user's domain is available"]],
  [0xc0000064, ['ERR_ACCOUNT_UNKNOWN', 'The domain has no such account']],
  [0xc000006a, ['ERR_BAD_CREDENTIALS', 'The password is wrong']],
  [
    LOGON_FAILURE,
    ['ERR_BAD_CREDENTIALS', 'The name or password is wrong, or the response was made for another server'],
  ],
  [0xc000006e, ['ERR_ACCOUNT_RESTRICTED', 'A restriction, such as Protected Users, forbids this logon']],
  [0xc000006f, ['ERR_ACCOUNT_RESTRICTED', 'The account may not sign in at this hour']],
  [0xc0000070, ['ERR_ACCOUNT_RESTRICTED', 'The account may not sign in from this workstation']],
  [0xc0000071, ['ERR_PASSWORD_EXPIRED', 'The password has expired']],
  [0xc0000072, ['ERR_ACCOUNT_DISABLED', 'The account is disabled']],
  [0xc00000df, ['ERR_ACCOUNT_UNKNOWN', 'The domain that the user named is unknown']],
  [0xc000015b, ['ERR_ACCOUNT_RESTRICTED', 'The account may not sign in over the network']],
  [0xc000018b, ['ERR_NETLOGON_TRUST', "The user's domain has no account for the trust"]],
  [0xc000018c, ['ERR_NETLOGON_TRUST', "The trust with the user's domain has failed"]],
  [0xc000018d, ['ERR_NETLOGON_TRUST', "A trust on the way to the user's domain has failed"]],
  [0xc0000193, ['ERR_ACCOUNT_EXPIRED', 'The account has expired']],
  [0xc0000198, ['ERR_ACCOUNT_RESTRICTED', 'The account of a domain trust cannot sign in']],
  [0xc0000224, ['ERR_PASSWORD_EXPIRED', 'The password must be changed before the first sign-in']],
  [0xc0000234, ['ERR_ACCOUNT_LOCKED', 'The account is locked out']],
  [0xc00002fa, ['ERR_ACCOUNT_RESTRICTED', 'The account must sign in with a smart card']],
  [0xc0000413, ['ERR_ACCOUNT_RESTRICTED', 'Selective authentication keeps the account from this computer']],
  [0xc0000418, ['ERR_NETLOGON_NTLM_BLOCKED', 'The domain blocks this NTLM logon']],
])

const NOT_SERVING: readonly number[] = [
  0x00000102, // TIMEOUT
  0xc0000001, // UNSUCCESSFUL
  0xc0000017, // NO_MEMORY
  0xc000007f, // DISK_FULL
  0xc000009a, // INSUFFICIENT_RESOURCES
  0xc00000b5, // IO_TIMEOUT
  0xc00000be, // BAD_NETWORK_PATH
  0xc00000bf, // NETWORK_BUSY
  0xc00000c4, // UNEXPECTED_NETWORK_ERROR
  0xc00000da, // CANT_ACCESS_DOMAIN_INFO
  0xc00000dc, // INVALID_SERVER_STATE
  0xc00000dd, // INVALID_DOMAIN_STATE
  0xc00000de, // INVALID_DOMAIN_ROLE
  0xc00000e4, // INTERNAL_DB_CORRUPTION
  0xc00000e5, // INTERNAL_ERROR
  0xc0000120, // CANCELLED
  0xc000012d, // COMMITMENT_LIMIT
  0xc0000158, // INTERNAL_DB_ERROR
  0xc000018a, // NO_TRUST_LSA_SECRET
  0xc0000192, // NETLOGON_NOT_STARTED
  0xc0000205, // INSUFF_SERVER_RESOURCES
  0xc000020c, // CONNECTION_DISCONNECTED
  0xc000020d, // CONNECTION_RESET
  0xc0000233, // DOMAIN_CONTROLLER_NOT_FOUND
  0xc0000236, // CONNECTION_REFUSED
  0xc000023c, // NETWORK_UNREACHABLE
  0xc000023d, // HOST_UNREACHABLE
  0xc0000241, // CONNECTION_ABORTED
  0xc00002a5, // DS_BUSY
  0xc00002a6, // DS_UNAVAILABLE
  0xc00002b1, // DIRECTORY_SERVICE_REQUIRED
  0xc00002e1, // DS_CANT_START
  0xc00002e2, // DS_INIT_FAILURE
  0xc00002fe, // SHUTDOWN_IN_PROGRESS
  0xc00002ff, // SERVER_SHUTDOWN_IN_PROGRESS
]
const RPC_RUNTIME_FACILITY = 0xc002

/** The service is starting, paused, stopping, overloaded or unreachable. That says nothing about the user. */
export function isNotServing(status: number): boolean {
  return NOT_SERVING.includes(status) || status >>> 16 === RPC_RUNTIME_FACILITY
}

/** A status of NetrLogonSamLogonEx that is about the server or the channel, not the user (MS-NRPC 3.5.4.5.1). */
export function blamesServer(status: number): boolean {
  return isNotServing(status) || status === Status.accessDenied || status === Status.invalidComputerName
}

export function describeStatus(status: number): string {
  return `0x${status.toString(16).toUpperCase().padStart(8, '0')}`
}

/** The error for a status of NetrLogonSamLogonEx other than zero. */
export function logonError(status: number): AuthError {
  const [code, cause] = LOGON_STATUSES.get(status) ?? ['ERR_NETLOGON_REFUSED', 'The domain refused the logon']
  const ntStatus = describeStatus(status)
  return new AuthError(code, `${cause} (status ${ntStatus})`, {
    details: { ntStatus, ...(status === LOGON_FAILURE && { nameInDoubt: true }) },
  })
}
