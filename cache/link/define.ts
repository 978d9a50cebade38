const { defineProperty, setPrototypeOf } = Object

/** As `Object.defineProperty`, also where an old package has put a `get` on Object.prototype. */
export function define (object: object, key: PropertyKey, descriptor: PropertyDescriptor): void {
  defineProperty(object, key, setPrototypeOf(descriptor, null) as PropertyDescriptor)
}
