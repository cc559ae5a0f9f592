# Written by `pvcg compose`. The secrets are in .env, which must stay private.
services:
  coordinator:
    build:
      context: .
      args:
        BASE_IMAGE: ${PVCG_BASE_IMAGE:-python:3.11-slim}
    image: ${PVCG_IMAGE:-pvcg:local}
    restart: unless-stopped
    volumes:
    - data:/data
    ports:
    - 127.0.0.1:${PVCG_PORT:-8000}:8000
    environment:
      PVCG_OPERATOR_TOKEN: ${PVCG_OPERATOR_TOKEN:?unset}
      PVCG_SECRET_KEY: ${PVCG_SECRET_KEY:?unset}
      PVCG_SUPPLIERS: '[{"name": "s1", "url": "http://supplier-1:8001", "token": "${SUPPLIER_1_TOKEN:?unset}"},
        {"name": "s2", "url": "http://supplier-2:8001", "token": "${SUPPLIER_2_TOKEN:?unset}"}, {"name":
        "s3", "url": "http://supplier-3:8001", "token": "${SUPPLIER_3_TOKEN:?unset}"}, {"name": "s4",
        "url": "http://supplier-4:8001", "token": "${SUPPLIER_4_TOKEN:?unset}"}, {"name": "s5", "url":
        "http://supplier-5:8001", "token": "${SUPPLIER_5_TOKEN:?unset}"}, {"name": "s6", "url": "http://supplier-6:8001",
        "token": "${SUPPLIER_6_TOKEN:?unset}"}, {"name": "s7", "url": "http://supplier-7:8001", "token":
        "${SUPPLIER_7_TOKEN:?unset}"}, {"name": "s8", "url": "http://supplier-8:8001", "token": "${SUPPLIER_8_TOKEN:?unset}"},
        {"name": "s9", "url": "http://supplier-9:8001", "token": "${SUPPLIER_9_TOKEN:?unset}"}, {"name":
        "s10", "url": "http://supplier-10:8001", "token": "${SUPPLIER_10_TOKEN:?unset}"}]'
  supplier-1:
    image: ${PVCG_AGENT_IMAGE:-pvcg-supplier:local}
    restart: unless-stopped
    volumes:
    - supplier-1:/data
    environment:
      PVCG_SUPPLIER_NAME: s1
      PVCG_SUPPLIER_TOKEN: ${SUPPLIER_1_TOKEN:?unset}
      PVCG_SUPPLIER_CAPACITY: '1.0'
      PVCG_SUPPLIER_COST: '{"kind": "quadratic", "linear": 0, "quadratic": 1.0}'
      PVCG_SUPPLIER_NOISE: '0.1'
      PVCG_SUPPLIER_HOST: 0.0.0.0
      PVCG_SUPPLIER_PORT: '8001'
    build:
      context: .
      args:
        BASE_IMAGE: ${PVCG_BASE_IMAGE:-python:3.11-slim}
      target: agent
  supplier-2:
    image: ${PVCG_AGENT_IMAGE:-pvcg-supplier:local}
    restart: unless-stopped
    volumes:
    - supplier-2:/data
    depends_on:
    - supplier-1
    environment:
      PVCG_SUPPLIER_NAME: s2
      PVCG_SUPPLIER_TOKEN: ${SUPPLIER_2_TOKEN:?unset}
      PVCG_SUPPLIER_CAPACITY: '2.0'
      PVCG_SUPPLIER_COST: '{"kind": "quadratic", "linear": 0, "quadratic": 2.0}'
      PVCG_SUPPLIER_NOISE: '0.1'
      PVCG_SUPPLIER_HOST: 0.0.0.0
      PVCG_SUPPLIER_PORT: '8001'
  supplier-3:
    image: ${PVCG_AGENT_IMAGE:-pvcg-supplier:local}
    restart: unless-stopped
    volumes:
    - supplier-3:/data
    depends_on:
    - supplier-1
    environment:
      PVCG_SUPPLIER_NAME: s3
      PVCG_SUPPLIER_TOKEN: ${SUPPLIER_3_TOKEN:?unset}
      PVCG_SUPPLIER_CAPACITY: '3.0'
      PVCG_SUPPLIER_COST: '{"kind": "quadratic", "linear": 0, "quadratic": 3.0}'
      PVCG_SUPPLIER_NOISE: '0.1'
      PVCG_SUPPLIER_HOST: 0.0.0.0
      PVCG_SUPPLIER_PORT: '8001'
  supplier-4:
    image: ${PVCG_AGENT_IMAGE:-pvcg-supplier:local}
    restart: unless-stopped
    volumes:
    - supplier-4:/data
    depends_on:
    - supplier-1
    environment:
      PVCG_SUPPLIER_NAME: s4
      PVCG_SUPPLIER_TOKEN: ${SUPPLIER_4_TOKEN:?unset}
      PVCG_SUPPLIER_CAPACITY: '4.0'
      PVCG_SUPPLIER_COST: '{"kind": "quadratic", "linear": 0, "quadratic": 4.0}'
      PVCG_SUPPLIER_NOISE: '0.1'
      PVCG_SUPPLIER_HOST: 0.0.0.0
      PVCG_SUPPLIER_PORT: '8001'
  supplier-5:
    image: ${PVCG_AGENT_IMAGE:-pvcg-supplier:local}
    restart: unless-stopped
    volumes:
    - supplier-5:/data
    depends_on:
    - supplier-1
    environment:
      PVCG_SUPPLIER_NAME: s5
      PVCG_SUPPLIER_TOKEN: ${SUPPLIER_5_TOKEN:?unset}
      PVCG_SUPPLIER_CAPACITY: '5.0'
      PVCG_SUPPLIER_COST: '{"kind": "quadratic", "linear": 0, "quadratic": 5.0}'
      PVCG_SUPPLIER_NOISE: '0.1'
      PVCG_SUPPLIER_HOST: 0.0.0.0
      PVCG_SUPPLIER_PORT: '8001'
  supplier-6:
    image: ${PVCG_AGENT_IMAGE:-pvcg-supplier:local}
    restart: unless-stopped
    volumes:
    - supplier-6:/data
    depends_on:
    - supplier-1
    environment:
      PVCG_SUPPLIER_NAME: s6
      PVCG_SUPPLIER_TOKEN: ${SUPPLIER_6_TOKEN:?unset}
      PVCG_SUPPLIER_CAPACITY: '6.0'
      PVCG_SUPPLIER_COST: '{"kind": "quadratic", "linear": 0, "quadratic": 6.0}'
      PVCG_SUPPLIER_NOISE: '0.1'
      PVCG_SUPPLIER_HOST: 0.0.0.0
      PVCG_SUPPLIER_PORT: '8001'
  supplier-7:
    image: ${PVCG_AGENT_IMAGE:-pvcg-supplier:local}
    restart: unless-stopped
    volumes:
    - supplier-7:/data
    depends_on:
    - supplier-1
    environment:
      PVCG_SUPPLIER_NAME: s7
      PVCG_SUPPLIER_TOKEN: ${SUPPLIER_7_TOKEN:?unset}
      PVCG_SUPPLIER_CAPACITY: '7.0'
      PVCG_SUPPLIER_COST: '{"kind": "quadratic", "linear": 0, "quadratic": 7.0}'
      PVCG_SUPPLIER_NOISE: '0.1'
      PVCG_SUPPLIER_HOST: 0.0.0.0
      PVCG_SUPPLIER_PORT: '8001'
  supplier-8:
    image: ${PVCG_AGENT_IMAGE:-pvcg-supplier:local}
    restart: unless-stopped
    volumes:
    - supplier-8:/data
    depends_on:
    - supplier-1
    environment:
      PVCG_SUPPLIER_NAME: s8
      PVCG_SUPPLIER_TOKEN: ${SUPPLIER_8_TOKEN:?unset}
      PVCG_SUPPLIER_CAPACITY: '8.0'
      PVCG_SUPPLIER_COST: '{"kind": "quadratic", "linear": 0, "quadratic": 8.0}'
      PVCG_SUPPLIER_NOISE: '0.1'
      PVCG_SUPPLIER_HOST: 0.0.0.0
      PVCG_SUPPLIER_PORT: '8001'
  supplier-9:
    image: ${PVCG_AGENT_IMAGE:-pvcg-supplier:local}
    restart: unless-stopped
    volumes:
    - supplier-9:/data
    depends_on:
    - supplier-1
    environment:
      PVCG_SUPPLIER_NAME: s9
      PVCG_SUPPLIER_TOKEN: ${SUPPLIER_9_TOKEN:?unset}
      PVCG_SUPPLIER_CAPACITY: '9.0'
      PVCG_SUPPLIER_COST: '{"kind": "quadratic", "linear": 0, "quadratic": 9.0}'
      PVCG_SUPPLIER_NOISE: '0.1'
      PVCG_SUPPLIER_HOST: 0.0.0.0
      PVCG_SUPPLIER_PORT: '8001'
  supplier-10:
    image: ${PVCG_AGENT_IMAGE:-pvcg-supplier:local}
    restart: unless-stopped
    volumes:
    - supplier-10:/data
    depends_on:
    - supplier-1
    environment:
      PVCG_SUPPLIER_NAME: s10
      PVCG_SUPPLIER_TOKEN: ${SUPPLIER_10_TOKEN:?unset}
      PVCG_SUPPLIER_CAPACITY: '10.0'
      PVCG_SUPPLIER_COST: '{"kind": "quadratic", "linear": 0, "quadratic": 10.0}'
      PVCG_SUPPLIER_NOISE: '0.1'
      PVCG_SUPPLIER_HOST: 0.0.0.0
      PVCG_SUPPLIER_PORT: '8001'
volumes:
  data: {}
  supplier-1: {}
  supplier-2: {}
  supplier-3: {}
  supplier-4: {}
  supplier-5: {}
  supplier-6: {}
  supplier-7: {}
  supplier-8: {}
  supplier-9: {}
  supplier-10: {}
