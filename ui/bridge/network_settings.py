"""QGIS's proxy and certificates, in the form that the downloader takes."""

from __future__ import annotations

from urllib.parse import quote

from qgis.core import QgsApplication, QgsNetworkAccessManager
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtNetwork import QNetworkProxy, QNetworkProxyFactory, QNetworkProxyQuery

from ...runtime.environment.network import HostSettings
from ...runtime.environment.sources import PYTORCH_INDEX

_SCHEMES = {
    QNetworkProxy.ProxyType.HttpProxy: "http",
    QNetworkProxy.ProxyType.HttpCachingProxy: "http",
    QNetworkProxy.ProxyType.Socks5Proxy: "socks5",
}


def host_settings() -> HostSettings:
    """Read the settings. Call this on the main thread: a proxy's stored password may ask for the master password."""
    manager = QgsNetworkAccessManager.instance()
    manager.setupDefaultProxyAndCache()
    proxy = manager.fallbackProxy()
    if manager.useSystemProxy():
        # Qt also runs the proxy scripts of company networks, which Python does not.
        proxy = next(iter(QNetworkProxyFactory.systemProxyForQuery(QNetworkProxyQuery(QUrl(PYTORCH_INDEX)))), proxy)
    address = ""
    if proxy.type() in _SCHEMES and proxy.hostName():
        login = f"{quote(proxy.user(), safe='')}:{quote(proxy.password(), safe='')}@" if proxy.user() else ""
        address = f"{_SCHEMES[proxy.type()]}://{login}{proxy.hostName()}:{proxy.port()}"
    unproxied = tuple(start.strip() for start in (*manager.noProxyList(), *manager.excludeList()) if start.strip())
    certificates = bytes(QgsApplication.authManager().trustedCaCertsPemText()).decode("ascii", "ignore")
    return HostSettings(address, unproxied, certificates)
