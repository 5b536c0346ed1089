#include "disk/device.h"

void device_submit(struct device_request *requests, size_t count)
{
    if (count > 1 && requests->device->ops->batch && requests->device->ops->batch(requests, count))
        return;
    for (struct device_request *request = requests; request < requests + count; request++) {
        struct device *device = request->device;

        if (request->parts)
            request->result =
                device->ops->write(device, request->parts, request->count, request->offset);
        else
            request->result = device->ops->flush(device);
    }
}

int device_write(struct device *device, const void *buffer, size_t size, uint64_t offset)
{
    return device->ops->write(device, &(struct iovec){(void *)buffer, size}, 1, offset);
}

size_t device_request_bytes(const struct device_request *request)
{
    size_t bytes = 0;

    for (int i = 0; i < request->count; i++)
        bytes += request->parts[i].iov_len;
    return bytes;
}
