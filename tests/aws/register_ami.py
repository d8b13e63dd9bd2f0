"""Runs image/register-ami against moto on loopback.

moto checks no checksum and forgets most of RegisterImage, so the requests are recorded on their
way to it. Faults are put in at the same place.
"""

import base64
import hashlib
import io
import logging
import os
import random
import re
import subprocess
import sys
import tempfile
import threading
import unittest
from pathlib import Path

# Neither this process nor the command may see the developer's account, proxy or metadata service.
os.environ.clear()
os.environ.update(
    AWS_ACCESS_KEY_ID="dummy",
    AWS_SECRET_ACCESS_KEY="dummy",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    BOTO_CONFIG=os.devnull,
    MOTO_EC2_LOAD_DEFAULT_AMIS="false",
)

import boto3
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug import Request, Response
from werkzeug.serving import make_server

COMMAND = Path(__file__).parents[2] / "image/register-ami"
REGION = "eu-west-1"
EBS_ACTIONS = {
    "POST /snapshots": "StartSnapshot",
    "PUT /snapshots": "PutSnapshotBlock",
    "POST /snapshots/completion": "CompleteSnapshot",
}
BLOCK = 512 * 1024
# Its second block is all zeros, and its last is short.
DISK = (bytes(512) + b"EFI PART").ljust(2 * BLOCK, b"\0") + random.Random(1).randbytes(BLOCK + 512)


class Front:
    def __init__(self):
        self.moto = DomainDispatcherApplication(create_backend_app)
        self.lock = threading.Lock()
        self.requests = []
        # For an action, what happens in place of moto's next answers.
        self.faults = {}

    def __call__(self, environ, start_response):
        request = Request(environ)
        body = request.get_data()
        route = re.sub(r"/snap-.*", "", f"{request.method} {request.path}")
        action = request.form["Action"] if request.path == "/" else EBS_ACTIONS.get(route)
        with self.lock:
            self.requests.append((action, request))
            if self.faults.get(action) and (response := self.faults[action].pop(0)()):
                return response(environ, start_response)
            return self.moto(environ | {"wsgi.input": io.BytesIO(body)}, start_response)

    def seen(self, action):
        return [request for name, request in self.requests if name == action]


def ebs_error(status, code):
    return lambda: Response('{"Message": "no"}', status, {"x-amzn-ErrorType": code})


def ec2_error(code):
    error = f"<Error><Code>{code}</Code><Message>no</Message></Error>"
    return lambda: Response(f"<Response><Errors>{error}</Errors></Response>", 400)


def snapshot_state(fields):
    return lambda: Response(f"<Answer><snapshotSet><item>{fields}</item></snapshotSet></Answer>")


def encoded(digest):
    return base64.b64encode(digest).decode()


class RegisterAmi(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        cls.front = Front()
        server = make_server("127.0.0.1", 0, cls.front, threaded=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        endpoint = os.environ["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{server.port}"
        cls.ec2, cls.ebs = (
            boto3.client(it, REGION, endpoint_url=endpoint) for it in ("ec2", "ebs")
        )
        # An SDK that ignored the variable would send the command's requests to AWS.
        assert boto3.client("ebs", REGION).meta.endpoint_url == endpoint

    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.image = self.folder / "larder_1.2.0.raw"
        self.image.write_bytes(DISK)
        self.sums = f"{hashlib.sha256(DISK).hexdigest()} *{self.image.name}\n"
        (self.folder / "SHA256SUMS").write_text(self.sums)
        self.front.requests.clear()
        self.front.faults.clear()

    def finish(self, *arguments, region=REGION):
        line = [sys.executable, COMMAND, "--region", region, *arguments]
        self.command = subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        printed, said = (output.decode() for output in self.command.communicate(timeout=60))
        self.assertNotIn("Traceback", said)
        return self.command.returncode, printed, said

    def fails(self, words, *arguments, **options):
        status, printed, said = self.finish(*arguments, **options)
        self.assertEqual((status, printed), (1, ""), said)
        self.assertIn(words, said)
        return said

    def snapshots(self, name):
        named = [{"Name": "description", "Values": [name]}]
        return self.ec2.describe_snapshots(Filters=named)["Snapshots"]

    def test_the_image_arrives_whole_and_is_registered_once_though_aws_lags_and_throttles(self):
        self.front.faults.update(
            PutSnapshotBlock=[
                ebs_error(404, "ResourceNotFoundException"),
                ebs_error(400, "RequestThrottledException"),
                ebs_error(500, "InternalServerException"),
            ],
            DescribeSnapshots=[
                ec2_error("InvalidSnapshot.NotFound"),
                snapshot_state("<status>pending</status>"),
            ],
            DescribeImages=[lambda: None, ec2_error("InvalidAMIID.NotFound")],
        )
        status, printed, said = self.finish(self.image)
        self.assertEqual(status, 0, said)
        self.assertFalse(any(self.front.faults.values()))
        [image] = self.ec2.describe_images(ImageIds=[printed.strip()])["Images"]
        self.assertEqual(image["Name"], "larder_1.2.0")
        [snapshot] = self.snapshots("larder_1.2.0")
        self.assertEqual(snapshot["VolumeSize"], 1)
        snapshot = snapshot["SnapshotId"]

        stored, digests = b"", b""
        listed = self.ebs.list_snapshot_blocks(SnapshotId=snapshot)["Blocks"]
        for block in sorted(listed, key=lambda block: block["BlockIndex"]):
            block = self.ebs.get_snapshot_block(SnapshotId=snapshot, **block)
            data = block["BlockData"].read()
            digest = hashlib.sha256(data).digest()
            self.assertEqual((block["Checksum"], block["DataLength"]), (encoded(digest), BLOCK))
            stored, digests = stored + data, digests + digest
        self.assertTrue(stored == DISK.ljust(4 * BLOCK, b"\0"))
        [completion] = self.front.seen("CompleteSnapshot")
        for header, value in {
            "ChangedBlocksCount": "4",
            "Checksum": encoded(hashlib.sha256(digests).digest()),
            "Checksum-Algorithm": "SHA256",
            "Checksum-Aggregation-Method": "LINEAR",
        }.items():
            self.assertEqual(completion.headers[f"x-amz-{header}"], value)

        [registration] = self.front.seen("RegisterImage")
        model = self.ec2.meta.service_model.operation_model("RegisterImage").input_shape.members
        for field, value in {
            "Architecture": "x86_64",
            "VirtualizationType": "hvm",
            "BootMode": "uefi",
            "EnaSupport": "true",
            "ImdsSupport": "v2.0",
            "RootDeviceName": "/dev/xvda",
            "BlockDeviceMapping.1.DeviceName": "/dev/xvda",
            "BlockDeviceMapping.1.Ebs.SnapshotId": snapshot,
            "BlockDeviceMapping.1.Ebs.VolumeType": "gp3",
            "BlockDeviceMapping.1.Ebs.DeleteOnTermination": "true",
        }.items():
            self.assertEqual(registration.form[field], value)
            # botocore checks the names and types of fields, but not their values.
            self.assertIn(value, getattr(model.get(field), "enum", None) or [value])

        self.fails(f"{image['ImageId']} has the name larder_1.2.0 already", self.image)
        self.assertEqual(len(self.front.seen("StartSnapshot")), 1)

    def test_a_failure_or_a_stop_leaves_no_snapshot(self):
        broken = snapshot_state("<status>error</status><statusMessage>bad key</statusMessage>")
        for action, fault, words in [
            ("PutSnapshotBlock", ebs_error(403, "AccessDeniedException"), "AccessDeniedException"),
            ("PutSnapshotBlock", lambda: self.command.terminate(), "stopped"),
            ("DescribeSnapshots", broken, "bad key"),
        ]:
            self.front.faults[action] = [fault]
            self.fails(words, self.image, "--name", "failing")
            self.assertEqual(self.snapshots("failing"), [])
        self.assertEqual(self.front.seen("RegisterImage"), [])

    def test_a_snapshot_that_cannot_be_deleted_is_named(self):
        for action in ("RegisterImage", "DeleteSnapshot"):
            self.front.faults[action] = [ec2_error("UnauthorizedOperation")]
        said = self.fails("RegisterImage", self.image, "--name", "denied")
        [snapshot] = self.snapshots("denied")
        self.assertIn(f"{snapshot['SnapshotId']} is left", said)

    def test_a_mistake_is_named_before_anything_is_sent(self):
        qcow2 = self.folder / "larder.qcow2"
        qcow2.write_bytes(b"QFI\xfb" + bytes(1024))
        self.fails("not a raw disk", qcow2)
        self.fails("not a file", self.folder / "absent.raw")
        self.fails("cannot name an AMI", self.image, "--name", "café")
        self.fails("give --region", self.image, region="")
        self.image.write_bytes(DISK + b"booted")
        self.fails("does not match SHA256SUMS", self.image)
        (self.folder / "SHA256SUMS").write_text(self.sums, "utf-16", newline="\r\n")
        self.fails("does not match SHA256SUMS", self.image)
        self.assertEqual(self.front.requests, [])


if __name__ == "__main__":
    unittest.main()
