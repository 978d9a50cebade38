// The CSS and the script that every HTML page embeds. The script sorts and filters the tables.

export const STYLE = `
:root { color-scheme: light dark; --back: #fff; --text: #1c2128; --soft: #59636e; --line: #dde1e6; --mark: #f0f4fa;
  --running: #2f6fd0; --critical: #c2570a; --failed: #cf222e; --queued: #9a6ed8; --waiting: #c3c9d1;
  --retrying: #c9a227 }
@media (prefers-color-scheme: dark) {
  :root { --back: #12161c; --text: #e4e9ef; --soft: #9aa5b1; --line: #2c333d; --mark: #1f2834;
    --running: #5b9bf5; --critical: #f59440; --failed: #ff7b72; --queued: #a98ae0; --waiting: #4b5563;
    --retrying: #b59a35 }
}
body { margin: 24px; background: var(--back); color: var(--text); font: 14px/1.45 system-ui, sans-serif }
h1 { font-size: 20px; margin: 0 }
h2 { font-size: 14px; margin: 18px 0 4px }
p, ul { margin: 4px 0; overflow-wrap: anywhere }
a { color: inherit; text-decoration-color: var(--soft) }
.path, .failures { max-height: 12em; overflow: auto } .path a, .warning { color: var(--critical); font-weight: 600 }
.failures a { color: var(--failed); font-weight: 600 }
.toolbar { display: flex; flex-wrap: wrap; gap: 8px; justify-content: space-between; margin: 18px 0 6px;
  color: var(--soft) }
.toolbar span { margin-right: 14px; white-space: nowrap }
.toolbar i { display: inline-block; width: 18px; height: 10px; margin-right: 5px }
input { font: inherit; padding: 2px 8px }
table { width: 100%; border-collapse: collapse; font-size: 13px }
th, td { padding: 3px 7px; border-bottom: 1px solid var(--line); text-align: left; font-weight: 400 }
thead th { position: sticky; top: 0; z-index: 1; background: var(--back); white-space: nowrap }
button { all: unset; cursor: pointer; color: var(--soft); font-weight: 600 }
button:focus-visible { outline: 2px solid var(--running) }
[aria-sort] button { color: var(--text) }
[aria-sort=ascending]:not(.axis) button::after { content: " ↑" }
[aria-sort=descending]:not(.axis) button::after { content: " ↓" }
tbody tr { scroll-margin-top: 40vh } tbody tr:hover, tr:target { background: var(--mark) }
tbody div { width: max-content; max-width: 17em; max-height: 4.4em; overflow: auto; overflow-wrap: anywhere }
tr.critical th { color: var(--critical); font-weight: 600 } tr.failed th { color: var(--failed); font-weight: 600 }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
.axis { width: 100%; min-width: 260px }
.axis button { width: 100%; display: flex; justify-content: space-between; font-weight: 400 }
.axis span { width: 0; display: flex; justify-content: center }
.axis span:first-child { justify-content: start }
.axis span:last-child { justify-content: end }
.track div { position: relative; width: auto; max-width: none; height: 14px; overflow: visible;
  background: linear-gradient(90deg, var(--line) 1px, transparent 0) 0 0 / 25% }
.track i { position: absolute; top: 0; height: 100% }
i.running { background: var(--running); min-width: 2px; border-radius: 2px }
i.queued { background: var(--queued) }
i.retrying { background: var(--retrying) }
i.waiting { background: var(--waiting) }
.track i.waiting { top: 5px; height: 4px }
.track i.queued, .track i.retrying { top: 3px; height: 8px }
i.critical, .critical i.running { background: var(--critical) }
i.failed, .failed i.running { background: var(--failed) }
`

export const SCRIPT = `
const byName = new Intl.Collator(undefined, { numeric: true }).compare
for (const table of document.querySelectorAll('table')) {
  const [body] = table.tBodies
  const heads = [...table.tHead.rows[0].cells]
  for (const [at, head] of heads.entries()) {
    head.querySelector('button').addEventListener('click', () => {
      const { numeric } = head.dataset
      const order = { ascending: 'descending', descending: 'ascending' }[head.ariaSort] || numeric || 'ascending'
      for (const other of heads) other.ariaSort = other === head ? order : null
      const compare = numeric ? (a, b) => a - b : byName
      const sign = order === 'ascending' ? 1 : -1
      body.append(...[...body.rows].sort((a, b) => sign * compare(a.cells[at].dataset.key, b.cells[at].dataset.key)))
    })
  }
  const filter = (table.previousElementSibling ?? table.parentNode.previousElementSibling).querySelector('input')
  const apply = () => {
    const text = filter.value.toLowerCase()
    for (const row of body.rows) row.hidden = !row.cells[0].dataset.key.toLowerCase().includes(text)
  }
  filter.addEventListener('input', apply)
  document.addEventListener('click', ({ target }) => {
    if (!target.hash) return
    filter.value = ''
    apply()
  })
}
`
