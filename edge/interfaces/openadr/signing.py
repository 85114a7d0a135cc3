"""Signs our messages. openleadr would check the key anew for each one, which holds up the cycle."""

import re
import uuid
from datetime import UTC, datetime

from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from lxml import etree
from signxml.algorithms import CanonicalizationMethod, SignatureConstructionMethod, SignatureMethod
from signxml.signer import XMLSigner

from edge.adapters.support import read_file
from edge.errors import EdgewattError

_OADR = "http://openadr.org/oadr-2.0b/2012/07"
_PROPERTIES = f"{_OADR}/xmldsig-properties"


class Signer:
    def __init__(self, certificate: str, private_key: str) -> None:
        """TLS has already loaded the pair, and found that it matches."""
        self._certificate = read_file("certificate", certificate).decode(errors="replace")
        pem = read_file("private_key", private_key)
        key = load_pem_private_key(pem, None, unsafe_skip_rsa_key_validation=True)
        if not isinstance(key, rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey):
            raise EdgewattError("private_key: OpenADR cannot sign with its kind. Give an RSA or ECC key.")
        self._key = key

    def signed(self, message: str) -> str:
        (part,) = re.findall("<oadr:oadrSignedObject.*</oadr:oadrSignedObject>", message, re.DOTALL)
        is_rsa = isinstance(self._key, rsa.RSAPrivateKey)
        signer = XMLSigner(
            SignatureConstructionMethod.detached,
            SignatureMethod.RSA_SHA256 if is_rsa else SignatureMethod.ECDSA_SHA256,
            c14n_algorithm=CanonicalizationMethod.CANONICAL_XML_1_0,
        )
        signer.namespaces["oadr"] = _OADR  # it is in scope where the signature will stand
        freshness = etree.fromstring(
            f'<dsp:ReplayProtect xmlns:dsp="{_PROPERTIES}" Id="fresh" Target="#oadrSignedObject">'
            f"<dsp:timestamp>{datetime.now(UTC):%Y-%m-%dT%H:%M:%S.%fZ}</dsp:timestamp>"
            f"<dsp:nonce>{uuid.uuid4().hex}</dsp:nonce></dsp:ReplayProtect>"
        )
        signature = signer.sign(
            etree.fromstring(part),
            key=self._key,
            cert=self._certificate,
            reference_uri="#oadrSignedObject",
            signature_properties=freshness,
        )
        return message.replace(part, etree.tostring(signature, encoding="unicode") + part)
