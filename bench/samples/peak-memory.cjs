// Preloaded in a command and the processes that it starts. Each adds its peak, in kB, to the file that PEAKS names.
const { appendFileSync } = require('node:fs')

process.on('exit', () => appendFileSync(process.env.PEAKS, `${process.resourceUsage().maxRSS}\n`))
