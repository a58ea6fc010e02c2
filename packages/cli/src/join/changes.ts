import type { LdapChange } from '@integrated-auth/domain'
import { messageOf } from '@integrated-auth/protocols/errors'
import { CommandError } from '../command.ts'
import { type AdAccount, type AdClient, equalsIgnoreCase, isAccessDenied, UacFlag } from './directory.ts'
import type { JoinOptions } from './options.ts'
import type { Change, UndoLog } from './undo-log.ts'

const SPN = 'servicePrincipalName'
const CIPHERS = 'msDS-SupportedEncryptionTypes'
/** AES128 and AES256 (MS-KILE 2.2.7). */
const AES = 24
const OR_ASK = 'Or add --print, for a request to send to an administrator.'

/** Returns the changes that remove these SPNs from other accounts. Throws unless `--take-over` names each such account. */
export async function releaseSpns(ad: AdClient, spns: readonly string[], options: JoinOptions): Promise<Change[]> {
  const changes: Change[] = []
  const others = async (spn: string): Promise<AdAccount[]> =>
    (await ad.spnOwners(spn)).filter(({ name }) => !equalsIgnoreCase(name, options.account))
  for (const spn of spns) {
    // A computer's HOST/ SPN also covers HTTP/, until another account registers that HTTP/ SPN.
    const alias = spn.replace('HTTP/', 'HOST/')
    const spnOwners = await others(spn)
    for (const owner of [...spnOwners, ...(await others(alias))]) {
      const isDirect = spnOwners.includes(owner)
      if (!mayTakeOver(owner.name, options)) {
        throw new CommandError(
          `${spn} belongs to ${owner.name}${isDirect ? '' : `, through its ${alias}`} (${owner.dn})`,
          `Give the app a host name of its own. Or add --take-over ${owner.name.replace(/\$$/, '')}, which ends single sign-on to whatever ${owner.name} serves over HTTP at that name.`,
        )
      }
      if (isDirect) changes.push(changeSpns(ad, owner, 'delete', [spn]))
    }
  }
  return changes
}

export function mayTakeOver(account: string, { takeOver }: JoinOptions): boolean {
  return takeOver.some((name) => equalsIgnoreCase(name, account) || equalsIgnoreCase(`${name}$`, account))
}

/** Creates the account with its SPNs in one request, since the same user may lack the right to add them later. */
export function createAccount(ad: AdClient, dn: string, options: JoinOptions, password: string): Change {
  const { account, realm, spns } = options
  const attributes = {
    objectClass: ['computer'],
    sAMAccountName: [account],
    userAccountControl: [`${UacFlag.workstation}`],
    dNSHostName: [`${account.slice(0, -1)}.${realm}`.toLowerCase()],
    unicodePwd: [encodeUnicodePwd(password)],
    ...(spns.length > 0 && { [SPN]: spns }),
  }
  const remedy = `Give --ou with an organisational unit in which ${ad.user} may create computers and write their service principal names. ${OR_ASK}`
  return {
    effect: `The account ${account} exists, as ${dn}`,
    apply: () => ad.add(dn, attributes).catch(explainDenied(`${ad.user} may not make ${dn}`, remedy)),
    undo: () => ad.delete(dn),
  }
}

export function changeSpns(
  ad: AdClient,
  { dn, name }: AdAccount,
  operation: 'add' | 'delete',
  values: string[],
): Change {
  const adds = operation === 'add'
  const what = `${ad.user} may not ${adds ? 'add' : 'take'} ${values.join(', ')} ${adds ? 'to' : 'from'} ${name}`
  const remedy = `Give a --user with the right "Write servicePrincipalName" on ${name}: the validated write covers only the computer's own host name. ${OR_ASK}`
  return {
    effect: `${name} ${adds ? 'has' : 'has lost'} ${values.join(', ')}`,
    apply: () => ad.modify(dn, { operation, type: SPN, values }).catch(explainDenied(what, remedy)),
    undo: () => ad.modify(dn, { operation: adds ? 'delete' : 'add', type: SPN, values }),
  }
}

export function resetPassword(ad: AdClient, { dn, name, control }: AdAccount, password: string): Change {
  const changes: LdapChange[] = [{ operation: 'replace', type: 'unicodePwd', values: [encodeUnicodePwd(password)] }]
  if (control & UacFlag.disabled) {
    changes.push({ operation: 'replace', type: 'userAccountControl', values: [`${control & ~UacFlag.disabled}`] })
  }
  const remedy = `Give a --user with the right "Reset password" on ${name}.`
  return {
    effect: `${name} has a new password`,
    apply: () => ad.modify(dn, ...changes).catch(explainDenied(`${ad.user} may not take over ${name}`, remedy)),
  }
}

/** Tries each login in turn. Delegated join rights do not cover this attribute, but the computer itself may write it. */
export async function enableAes(
  [ad, ...others]: readonly AdClient[],
  account: Pick<AdAccount, 'dn' | 'name' | 'cipherBits'>,
  undoLog: UndoLog,
): Promise<void> {
  const { dn, name, cipherBits } = account
  if (ad === undefined || Number(cipherBits[0] ?? 0) & AES) return
  const write = (values: string[]): Promise<void> => ad.modify(dn, { operation: 'replace', type: CIPHERS, values })
  try {
    await undoLog.apply({ effect: `${name} uses AES`, apply: () => write([`${AES}`]), undo: () => write(cipherBits) })
  } catch (error) {
    if (isAccessDenied(error) && others.length > 0) return enableAes(others, account, undoLog)
    const remedy = `Have an administrator set its ${CIPHERS} to 24.`
    explainDenied(`${ad.user} may not enable AES on ${name}`, remedy)(error)
  }
}

export function explainDenied(what: string, remedy: string): (error: unknown) => never {
  return (error) => {
    throw isAccessDenied(error) ? new CommandError(`${what}. ${messageOf(error)}`, remedy) : error
  }
}

/** MS-ADTS 3.1.1.3.1.5.1 */
function encodeUnicodePwd(password: string): Buffer {
  return Buffer.from(`"${password}"`, 'utf16le')
}
