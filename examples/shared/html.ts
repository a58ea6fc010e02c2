/** Markup that is safe to send as it is. */
export interface Html {
  readonly text: string
}

type Part = string | number | Html | readonly Html[]

/** A template whose strings are escaped: a display name is text, whatever the directory holds. */
export function html(strings: TemplateStringsArray, ...parts: Part[]): Html {
  return { text: String.raw({ raw: strings }, ...parts.map(markupOf)) }
}

function markupOf(part: Part): string {
  if (typeof part !== 'object') return String(part).replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`)
  return 'text' in part ? part.text : part.map(markupOf).join('')
}
