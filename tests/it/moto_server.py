"""Serves moto on loopback until its input ends, to one user who has only the given policy.

The first line of input is {"policy": ..., "objects": {key: path}}. It answers with a line of the
variables that reach it.
"""

import json
import logging
import sys
import urllib.request
from pathlib import Path

import boto3
from moto.server import ThreadedMotoServer

logging.getLogger("werkzeug").setLevel(logging.ERROR)
asked = json.loads(sys.stdin.readline())
server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
server.start()
url = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
session = boto3.Session("made-up", "made-up", region_name="us-east-1")
s3, iam = (session.client(service, endpoint_url=url) for service in ("s3", "iam"))
s3.create_bucket(Bucket="calls")
for key, path in asked["objects"].items():
    storage = "GLACIER" if "frozen" in key else "STANDARD"
    s3.put_object(Bucket="calls", Key=key, Body=Path(path).read_bytes(), StorageClass=storage)
iam.create_user(UserName="reader")
iam.put_user_policy(UserName="reader", PolicyName="read", PolicyDocument=asked["policy"])
keys = iam.create_access_key(UserName="reader")["AccessKey"]
# Only from here on does it check signatures.
urllib.request.urlopen(
    urllib.request.Request(f"{url}/moto-api/reset-auth", b"0", {"Content-Type": "text/plain"})
)
variables = {"AWS_ENDPOINT_URL": url, "AWS_ACCESS_KEY_ID": keys["AccessKeyId"]}
print(json.dumps(variables | {"AWS_SECRET_ACCESS_KEY": keys["SecretAccessKey"]}), flush=True)
sys.stdin.read()
server.stop()
