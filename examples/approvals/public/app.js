const [form, subject, input, list, problem] = ['request', 'subject', 'approver', 'people', 'problem'].map((id) =>
  document.getElementById(id),
)
let people = []
let active = 0
let picked
let search = new AbortController()

async function ask(path, init) {
  const response = await fetch(path, init)
  if (!response.ok) throw new Error((await response.json()).message)
  return response
}

function report(error) {
  if (error.name !== 'AbortError') problem.textContent = error.message
}

function post(path, body) {
  const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) }
  ask(path, init).then(() => location.reload(), report)
}

function show(found, index = 0) {
  people = found
  active = index
  list.replaceChildren(...people.map(option))
  list.hidden = people.length === 0
  input.setAttribute('aria-expanded', String(!list.hidden))
  input.setAttribute('aria-activedescendant', list.hidden ? '' : `person-${active}`)
}

// Names go in as text, never as markup.
function option(person, index) {
  const item = Object.assign(document.createElement('li'), { id: `person-${index}`, role: 'option' })
  const details = [`${person.domain}\\${person.name}`, person.attributes.department].filter(Boolean).join(', ')
  item.append(
    person.displayName ?? person.name,
    ' ',
    Object.assign(document.createElement('small'), { textContent: details }),
  )
  item.setAttribute('aria-selected', String(index === active))
  item.addEventListener('click', () => pick(person))
  return item
}

function pick(person) {
  search.abort()
  picked = person
  input.value = person.displayName ?? person.name
  input.setCustomValidity('')
  show([])
}

input.addEventListener('input', () => {
  picked = undefined
  input.setCustomValidity(input.value.trim() ? 'Pick a person from the list, or leave this empty.' : '')
  search.abort()
  search = new AbortController()
  ask(`/people?${new URLSearchParams({ text: input.value })}`, { signal: search.signal })
    .then((response) => response.json())
    .then(show, report)
})

input.addEventListener('keydown', (event) => {
  if (list.hidden) return
  if (event.key === 'ArrowDown') show(people, (active + 1) % people.length)
  else if (event.key === 'ArrowUp') show(people, (active + people.length - 1) % people.length)
  else if (event.key === 'Enter') pick(people[active])
  else if (event.key === 'Escape') show([])
  else return
  event.preventDefault()
})

form.addEventListener('submit', (event) => {
  event.preventDefault()
  post('/approvals', { subject: subject.value, approver: picked?.sid })
})

for (const button of document.querySelectorAll('button[data-id]')) {
  button.addEventListener('click', () => post(`/approvals/${button.dataset.id}`, { status: button.value }))
}
