// How the benchmark judges a figure. Nothing is timed here.
import t from 'tap'
import { alternate, figure, medianFigure } from '../../bench/support/measure.js'
import { judge } from '../../bench/support/verdict.js'

const between = (low, high) => ({ value: (low + high) / 2, low, high })
const atLeast = { side: 'at least', drift: 0.01 }

t.test('an aim is met or missed only by the whole interval', async (t) => {
  const figures = [between(0.3, 0.4), between(0.35, 0.45), between(0.41, 0.5)]
  t.strictSame(figures.map((each) => judge(each, 0.4).outcome), ['met', 'cannot tell', 'missed'])
  t.strictSame(figures.map((each) => judge(each, 0.41, undefined, atLeast).outcome), ['missed', 'cannot tell', 'met'])
})

t.test('a regression is a figure worse than the recorded one by more than the noise, whatever the aim', async (t) => {
  const record = between(0.55, 0.65)
  t.strictSame(judge(between(0.7, 0.9), 0.4, record), { outcome: 'missed', regressed: false })
  t.strictSame(judge(between(0.72, 0.9), 0.4, record), { outcome: 'missed', regressed: true })
  t.strictSame(judge(between(0.8, 0.9), 1, record), { outcome: 'met', regressed: true })
  t.equal(judge(between(0.1, 0.2), 0.4, record).regressed, false)
  t.equal(judge(between(0.9, 0.96), 0.99, between(0.98, 1), atLeast).regressed, true)
  t.equal(judge(between(0.9, 0.975), 0.99, between(0.98, 1), atLeast).regressed, false)
})

t.test('an interval shows the samples\' own noise, and not what slowed a whole round', async (t) => {
  const rounds = { plain: [100, 300, 200, 500, 400], steady: [50, 150, 100, 250, 200], noisy: [90, 30, 150, 400, 100] }
  const { plain, steady, noisy } = await alternate(5, Object.keys(rounds), (name) => ({ ms: rounds[name].shift() }))
  const ratio = (a, b) => a.ms / b.ms
  t.strictSame(figure(ratio, steady, plain), { value: 0.5, low: 0.5, high: 0.5 })
  const { value, low, high } = figure(ratio, noisy, plain)
  t.ok(value === 1 / 3 && low < value && value < high)
  t.strictSame(medianFigure([3, 1, 2]), { value: 2, low: 1, high: 3 })
})
