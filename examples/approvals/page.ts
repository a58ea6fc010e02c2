import type { Identity, Person } from 'integrated-auth'
import { type Html, html } from '../shared/html.ts'

export interface Approval {
  id: string
  subject: string
  requester: Person
  approver: Person
  status: 'waiting' | 'approved' | 'declined'
}

const nameOf = ({ displayName, name }: Identity | Person): string => displayName ?? name

export function homePage(identity: Identity, manager: Person | undefined, approvals: Approval[]): Html {
  const inbox = approvals.filter(({ approver }) => approver.sid === identity.sid)
  const sent = approvals.filter(({ requester }) => requester.sid === identity.sid)
  const hint =
    manager?.disabled === false
      ? `Leave this empty to ask your manager, ${nameOf(manager)}.`
      : 'The directory lists no active manager for you, so pick someone.'
  return html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Approvals</title>
<link rel="stylesheet" href="/style.css">
<script type="module" src="/app.js"></script>
<header>
  <h1>Approvals</h1>
  <form method="post" action="/auth/logout">${nameOf(identity)} <button id="sign-out">Sign out</button></form>
</header>
<p id="problem" role="alert"></p>
<form id="request" class="card">
  <h2>New request</h2>
  <label for="subject">What do you need?</label>
  <input id="subject" required maxlength="200" autocomplete="off">
  <label for="approver">Who should approve it?</label>
  <small id="hint">${hint}</small>
  <input id="approver" role="combobox" aria-controls="people" aria-expanded="false" aria-autocomplete="list"
    aria-describedby="hint" autocomplete="off" placeholder="Type a name">
  <ul id="people" role="listbox" aria-label="People" hidden></ul>
  <button id="send" class="main">Send</button>
</form>
<section id="inbox" class="card"><h2>For you to decide</h2>${list(inbox.map(received))}</section>
<section id="sent" class="card"><h2>Your requests</h2>${list(sent.map(requested))}</section>
</html>`
}

function list(items: Html[]): Html {
  return items.length > 0 ? html`<ul>${items}</ul>` : html`<small>Nothing yet.</small>`
}

function received({ id, subject, requester, status }: Approval): Html {
  const buttons = html`<button data-id="${id}" value="approved" class="main">Approve</button>
<button data-id="${id}" value="declined">Decline</button>`
  const decision = status === 'waiting' ? buttons : html`<b class="${status}">${status}</b>`
  return html`<li><span>${subject} <small>from ${nameOf(requester)}</small></span> ${decision}</li>`
}

function requested({ subject, approver, status }: Approval): Html {
  return html`<li><span>${subject} <small>to ${nameOf(approver)}</small></span> <b class="${status}">${status}</b></li>`
}
