import { randomPassword, randomSessionSecret, type StoredCredentials } from '@integrated-auth/domain'
import { defaultSalt } from '@integrated-auth/kdc'
import { CommandError } from '../command.ts'
import { changeSpns, createAccount, enableAes, releaseSpns, resetPassword } from './changes.ts'
import { type AdAccount, equalsIgnoreCase } from './directory.ts'
import type { JoinContext, JoinPlan } from './inspect-account.ts'
import { type Change, UndoLog, withLeftovers } from './undo-log.ts'
import { verifyNetlogon, verifyTickets } from './verify.ts'

/** Changes the domain, verifies the account and writes the file. On failure it undoes what it can, and reports the rest. */
export async function applyJoinPlan(context: JoinContext, plan: JoinPlan): Promise<AdAccount> {
  const { session, options, files } = context
  const { kind, actor } = plan
  const { file, draft } = files
  const credentials = file.credentials ?? (await initialCredentials(context, plan))
  const password = kind === 'extend' ? plan.password : credentials.current.password
  const changes = await listChanges(context, plan, password)
  const undoLog = new UndoLog()
  if (kind === 'resume') undoLog.recordEarlier(`The account ${options.account} exists, as an earlier run left it`)
  let account: AdAccount
  try {
    if (kind !== 'extend') await draft.save(credentials)
    for (const change of changes) await undoLog.apply(change)
    account = await actor.requireAccount(options.account)
    // For a new account this needs no undo, because the whole account would be deleted.
    await enableAes(
      [actor, session.asComputer(options.account, password)],
      account,
      kind === 'make' ? new UndoLog() : undoLog,
    )
    const current = await verifyTickets(session.dc, options, password)
    if (options.ntlm) await verifyNetlogon(session.dc, credentials, password)
    const servicePrincipals = account.spns.filter((spn) => /^HTTP\//i.test(spn)).sort()
    if (kind !== 'extend') await file.save({ ...credentials, sid: account.sid, servicePrincipals, current })
    else if (`${servicePrincipals}` !== `${credentials.servicePrincipals}`) {
      await file.save({ ...credentials, servicePrincipals })
    }
  } catch (error) {
    const left = await undoLog.undo()
    if (kind !== 'extend' && left.length > 0) {
      left.push(
        `${files.draftPath} holds the new password. Run this command again to finish, or \`integrated-auth leave\` with --credentials ${files.path} to delete the account`,
      )
    } else if (draft.credentials === undefined) await draft.remove().catch(() => undefined)
    throw withLeftovers(error, left)
  }
  // If this fails, the next run removes the draft.
  if (kind !== 'extend') await draft.remove().catch(() => undefined)
  return account
}

/** Reuses a draft's password, because an earlier request that got no answer may have set it. */
async function initialCredentials(
  { options, files: { draft } }: JoinContext,
  plan: JoinPlan,
): Promise<StoredCredentials> {
  const { realm, account, spns, servers } = options
  return {
    realm,
    domain: await plan.actor.domain(),
    account,
    servicePrincipals: spns,
    servers: servers && [...servers],
    sessionSecret: draft.credentials?.sessionSecret ?? randomSessionSecret(),
    current: draft.credentials?.current ?? { password: randomPassword(), salt: defaultSalt(account, realm), kvno: 1 },
    previous: [],
  }
}

/** Setting an existing account's password cannot be undone, so it comes last. */
async function listChanges({ session, options }: JoinContext, plan: JoinPlan, password: string): Promise<Change[]> {
  const { actor } = plan
  const existingSpns = plan.kind === 'make' ? [] : plan.account.spns
  const missing = options.spns.filter((spn) => !existingSpns.some((one) => equalsIgnoreCase(one, spn)))
  const changes = await releaseSpns(actor, missing, options)
  if (plan.kind === 'make') {
    const dn = `CN=${options.account.slice(0, -1)},${await actor.container(options.container)}`
    // Check first. If the add failed and its answer were lost, the undo would delete somebody else's object.
    if (!(await actor.has(dn))) return [...changes, createAccount(actor, dn, options, password)]
    throw new CommandError(`${dn} exists already, and is not ${options.account}`, 'Choose another --computer or --ou.')
  }
  if (missing.length > 0) changes.push(changeSpns(actor, plan.account, 'add', missing))
  if (plan.kind === 'take over') changes.push(resetPassword(actor, plan.account, password))
  if (plan.kind === 'take up') {
    const apply = (): Promise<void> => session.kdcClient(options.account, plan.password).changePassword(password)
    changes.push({ effect: `${options.account} has a new password`, apply })
  }
  return changes
}
