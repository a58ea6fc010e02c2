import { type CredentialsFile, withCredentialsFile } from '@integrated-auth/domain'

export interface JoinFiles {
  path: string
  file: CredentialsFile
  /** A new password is saved here before it is set in the domain, so that a crash cannot lose it. */
  draft: CredentialsFile
  draftPath: string
}

/** Locks the credentials file and its draft while `work` runs. */
export function lockFiles<T>(
  path: string,
  use: { saves: boolean },
  work: (files: JoinFiles) => Promise<T>,
): Promise<T> {
  const draftPath = `${path}.joining`
  async function withBoth(file: CredentialsFile, draft: CredentialsFile): Promise<T> {
    // A run that was killed at its very end leaves both.
    if (file.credentials && draft.credentials?.sessionSecret === file.credentials.sessionSecret) await draft.remove()
    return work({ path, file, draft, draftPath })
  }
  return withCredentialsFile(path, (file) => withCredentialsFile(draftPath, (draft) => withBoth(file, draft), use), use)
}
