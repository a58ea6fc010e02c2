import type { Authentication, Identity } from 'integrated-auth'
import { type Html, html } from '../shared/html.ts'
import { handshakeSteps } from './steps.ts'

const MECHANISMS = { kerberos: 'Kerberos', ntlm: 'NTLM', password: 'Password' }

export function homePage(identity: Identity, authentication: Authentication, groupNames: Map<string, string>): Html {
  const resumed = authentication.via === 'cookie' || authentication.via === 'bearer'
  const groups = identity.groupSids
    .map((sid) => ({ sid, name: groupNames.get(sid) ?? sid }))
    .sort((a, b) => Number(a.name === a.sid) - Number(b.name === b.sid) || a.name.localeCompare(b.name))
  const roles = identity.roles.map((role) => html`<li class="role">${role}</li>`)
  const steps = handshakeSteps(identity, authentication).map(
    ({ actor, wire, meaning }) => html`<li><b>${actor}</b> <code>${wire}</code><p>${meaning}</p></li>`,
  )
  return layout(
    'Who you are',
    html`<section class="hero">
  <div class="avatar" aria-hidden="true">${[...(identity.displayName ?? identity.name)][0] ?? ''}</div>
  <div><h1>${identity.displayName ?? identity.name}</h1><p id="principal">${identity.principal}</p></div>
  <p class="mechanism">Signed in by <b id="mechanism">${MECHANISMS[identity.mechanism]}</b></p>
</section>
<p id="via" class="notice" data-via="${authentication.via}">${
      resumed
        ? html`<b>This request used only the cookie.</b> There was no handshake, and no password was checked.`
        : html`<b>This request ended a handshake.</b> <a href="/">Reload</a>, and the cookie alone will do.`
    }</p>
<div class="columns">
<section class="card">
  <h2>Your session</h2>
  <dl>
    <dt>Ends if idle in</dt><dd>${countdown(authentication.idleExpiresAt)}</dd>
    <dt>Ends at the latest in</dt><dd>${countdown(identity.expiresAt)}</dd>
    <dt>Email</dt><dd>${identity.email ?? 'Not known'}</dd>
    <dt>SID</dt><dd><code>${identity.sid ?? 'Not known'}</code></dd>
  </dl>
  <h2>Roles</h2>
  <ul class="tags" id="roles">${roles.length > 0 ? roles : html`<li>None</li>`}</ul>
  <h2>Groups (${groups.length})</h2>
  <ul class="tags" id="groups">${groups.map(({ sid, name }) => html`<li title="${sid}">${name}</li>`)}</ul>
</section>
<section class="card">
  <h2>${resumed ? 'How this session began' : 'The handshake'}</h2>
  <ol class="steps">${steps}</ol>
</section>
</div>`,
  )
}

export function editorsPage(identity: Identity): Html {
  return layout(
    'Editors',
    html`<section class="card">
  <h1>Editors only</h1>
  <p>You see this page because <b id="principal">${identity.principal}</b> has the role <b>editor</b>. Others get 403.</p>
  <pre><code>app.get('/editors', { config: { auth: { role: 'editor' } } }, handler)</code></pre>
</section>`,
  )
}

/** The page counts down from a duration, so a wrong clock on the user's computer does not matter. */
function countdown(until: number): Html {
  const seconds = Math.max(0, Math.floor((until - Date.now()) / 1000))
  return html`<span data-seconds="${seconds}">${Math.floor(seconds / 60)} min</span>`
}

function layout(title: string, content: Html): Html {
  return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title} · Intranet</title>
<link rel="icon" href="/icon.svg">
<link rel="stylesheet" href="/style.css">
<script type="module" src="/countdown.js"></script>
</head>
<body>
<header>
  <a class="brand" href="/"><img src="/icon.svg" alt="" width="24" height="24">Intranet</a>
  <nav><a href="/editors">Editors</a><a href="/me">JSON</a></nav>
  <form method="post" action="/auth/logout"><button id="sign-out">Sign out</button></form>
</header>
<main>
${content}
</main>
</body>
</html>
`
}
