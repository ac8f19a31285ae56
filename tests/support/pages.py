"""Playwright's assertions, imported late so that the quick tests can be collected without it."""


def expect(locator):
    from playwright import sync_api

    return sync_api.expect(locator)
