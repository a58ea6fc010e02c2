import type { KeytabKey } from '@integrated-auth/core/keytab'
import {
  describeMount,
  fileMountOf,
  logonPasswords,
  MOUNT_REMEDY,
  PasswordKeys,
  ticketPasswords,
} from '@integrated-auth/domain'
import { powerShell, sh } from '../quoting.ts'
import { findWorkingPassword } from '../working-password.ts'
import { type Check, type Fix, failed, passed, skipped, warned } from './checklist.ts'
import { fixAccount, joinAgain, startController } from './fixes.ts'
import type { DoctorAccount, DoctorSettings, JoinedFile } from './settings.ts'

const DOCKER_RUN = 'docker run --volume FOLDER:/run/domain:ro IMAGE'
const mountFolder: Fix = { advice: MOUNT_REMEDY, windows: DOCKER_RUN, samba: DOCKER_RUN }

/** Nothing, unless the file is mounted by itself. */
export function checkMount({ path }: JoinedFile): Check[] {
  const mount = fileMountOf(path)
  if (mount === undefined) return []
  return [(mount === 'replaced' ? failed : warned)('mount', describeMount(path, mount), mountFolder)]
}

export function checkCredentialsFile({ credentials, path, exposed }: JoinedFile): {
  check: Check
  keys: readonly KeytabKey[]
} {
  const name = 'credentials'
  const keys = new PasswordKeys(credentials.realm).of(credentials.account, ticketPasswords(credentials, Date.now()))
  if (!exposed) return { keys, check: passed(name, `The password of ${credentials.account} in ${credentials.realm}`) }
  const fix = {
    advice: "Let only the app's user read it.",
    windows: powerShell`icacls ${path} /inheritance:r /grant:r APP_USER:M`,
    samba: sh`chmod o-r ${path}`,
  }
  return { keys, check: warned(name, `Every user of this host may read ${path}`, fix) }
}

/** Finds which of the file's passwords the domain controller accepts, and stores it in `computer` for later checks. */
export async function checkPassword(
  { credentials, path }: JoinedFile,
  computer: DoctorAccount,
  server: string | undefined,
  { timeout }: DoctorSettings,
): Promise<Check> {
  const name = 'password'
  const { realm, account, current, next } = credentials
  if (server === undefined) return skipped(name, 'No domain controller answers on the Kerberos port')
  try {
    const found = await findWorkingPassword({ realm, server, timeout }, account, logonPasswords(credentials))
    if (typeof found !== 'string') {
      computer.refused = true
      const isLost = found.code === 'ERR_BAD_CREDENTIALS' || found.code === 'ERR_ACCOUNT_UNKNOWN'
      if (isLost && fileMountOf(path) === 'replaced') return failed(name, found, mountFolder)
      return failed(name, found, isLost ? joinAgain({ realm, account, file: path }) : fixAccount(found.code, account))
    }
    computer.password = found
    const which = found === current.password ? 'current' : found === next?.password ? 'next' : 'previous'
    return passed(name, `${server} takes the ${which} password of ${account}`)
  } catch (error) {
    return failed(name, error, startController)
  }
}
