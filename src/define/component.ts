// The types of a component as its users hold it, and of its value.

declare const valueType: unique symbol

/** Carries the type of a component's value. Nothing of it exists at run time. */
export interface Provides<T> {
  readonly [valueType]: T
}

/** A component whose value is a `T`. `app.register` takes it too. */
export interface Component<T = unknown> extends Provides<T> {
  (app: unknown, options: unknown, done: (error?: Error) => void): void
  readonly name: string
}

export type ComponentClass<Context = never> = new () => { init: (context: Context) => unknown }
export type AnyComponent = Component | ComponentClass
export type ValueOf<C> = C extends Provides<infer T> ? T : C extends new () => infer Instance ? Instance : never
export type Dependencies = Record<string, AnyComponent>
export type ValuesOf<D> = { readonly [Key in keyof D]: ValueOf<D[Key]> }
