/** Every value is safe to put into HTML text or a quoted attribute as it is. */
export interface PageContext {
  reason: 'sign-in' | 'failed' | 'signed-out' | 'throttled' | 'unavailable' | 'forbidden' | 'error'
  status: number
  /** Where to POST `username` and `password`. Absent when passwords are not taken. */
  formAction?: string
  /** Where to POST an empty form to ask for a silent sign-in. */
  ssoAction?: string
  /** Where to POST an empty form to sign out. */
  logoutAction: string
  /** What was typed as the user name in the form that was just refused, or else empty. */
  username: string
  requestId: string
}

const TEXTS: Record<PageContext['reason'], [title: string, message: string]> = {
  'sign-in': ['Sign in', 'Sign in with your Windows account to continue.'],
  failed: ['Sign in', 'That sign-in did not work. Check your details and try again.'],
  'signed-out': ['Sign in', 'You are signed out.'],
  throttled: ['Too many attempts', 'Too many sign-ins have failed. Wait a few minutes, then try again.'],
  unavailable: ['Sign-in is unavailable', 'Your sign-in cannot be checked at the moment. Try again shortly.'],
  forbidden: ['Not allowed', 'You are not allowed to do this.'],
  error: ['Something went wrong', 'The request could not be handled.'],
}

const STYLE = `
:root{color-scheme:light dark;font:16px/1.5 system-ui,sans-serif}
main{max-width:22rem;margin:12vh auto;padding:0 1rem}
label{display:block;margin-top:1rem;font-weight:600}
input,button{box-sizing:border-box;width:100%;padding:.6rem;font:inherit;border:1px solid #767676;border-radius:.3rem}
button{margin-top:1.25rem;cursor:pointer}
.main{background:#1a56a8;border-color:#1a56a8;color:#fff}
[role=alert]{padding:.6rem .8rem;border-left:4px solid #c4314b;background:#c4314b1f}
footer{margin-top:2rem}`

export function escapeHtml(text: string): string {
  return text.replace(/[&<>"'`\p{Cc}]/gu, (character) => `&#${character.charCodeAt(0)};`)
}

/** `hasForm`: the app takes passwords, if not from this request. */
export function defaultPage(context: PageContext, hasForm: boolean): string {
  const { reason, formAction, ssoAction, logoutAction, username, requestId } = context
  const withheld = hasForm ? '<p>Signing in with a password needs HTTPS.</p>\n' : ''
  const form = formAction === undefined ? withheld : passwordForm(formAction, username)
  const [title, message] = TEXTS[reason]
  const forms =
    reason === 'forbidden'
      ? button(logoutAction, 'Sign in as someone else')
      : form + button(ssoAction, 'Use this computer’s Windows sign-in')
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="referrer" content="same-origin">
<title>${title}</title>
<style>${STYLE}</style>
</head>
<body>
<main>
<h1>${title}</h1>
<p${reason === 'sign-in' || reason === 'signed-out' ? '' : ' role="alert"'}>${message}</p>
${forms}
<footer><small>If you need help, quote request <code>${requestId}</code>.</small></footer>
</main>
</body>
</html>
`
}

/** Also for an app's own page, which may have no body tag. */
export function withNotice(page: string, notice: string | undefined): string {
  if (notice === undefined) return page
  const style = 'margin:0;padding:.8rem;background:#ffd400;color:#000;font-weight:700;text-align:center'
  const banner = `<aside style="${style}">${escapeHtml(notice)}.</aside>`
  return page.replace(/<body(?:\s[^>]*)?>|$/i, (tag) => tag + banner)
}

function passwordForm(action: string, username: string): string {
  return `<form method="post" action="${action}">
<label for="username">User name</label>
<input id="username" name="username" value="${username}" autocomplete="username" autocapitalize="none" spellcheck="false" required>
<label for="password">PasswordCredentials</label>
<input id="password" name="password" type="password" autocomplete="current-password" required${username && ' autofocus'}>
<button class="main">Sign in</button>
</form>
`
}

function button(action: string | undefined, label: string): string {
  return action === undefined ? '' : `<form method="post" action="${action}"><button>${label}</button></form>`
}
