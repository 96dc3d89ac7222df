package medium

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"path"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"
)

const (
	// attempts is how often a request is made before its error counts; minio-go backs off between them.
	attempts = 6
	// A request may take requestTime, plus its size at slowestRate bytes a second.
	requestTime = 2 * time.Minute
	slowestRate = 8 << 10
)

// Bucket is a medium under a prefix of an S3 bucket.
type Bucket struct {
	client    minio.Core
	keys      *keyring
	transport *http.Transport
	endpoint  string
	name      string
	prefix    string
}

// OpenBucket makes no request yet.
func OpenBucket(account Account, name, prefix string) (*Bucket, error) {
	if err := s3utils.CheckValidBucketName(name); err != nil {
		return nil, fmt.Errorf("bad bucket name %q: %w", name, err)
	}
	host, secure, err := account.host()
	if err != nil {
		return nil, err
	}
	transport, err := minio.DefaultTransport(secure)
	if err != nil {
		return nil, err
	}
	keys := &keyring{}
	keys.account.Store(&account)
	client, err := minio.NewCore(host, &minio.Options{
		Creds:      credentials.New(keys),
		Secure:     secure,
		Region:     account.Region,
		Transport:  transport,
		MaxRetries: attempts,
	})
	if err != nil {
		return nil, fmt.Errorf("bad S3 endpoint %q: %w", account.Endpoint, err)
	}
	return &Bucket{*client, keys, transport, account.Endpoint, name, strings.Trim(prefix, "/")}, nil
}

// SignAs replaces the keys that requests are signed with, as when a session token has been renewed.
func (b *Bucket) SignAs(account Account) { b.keys.account.Store(&account) }

// Close drops idle connections.
func (b *Bucket) Close() { b.transport.CloseIdleConnections() }

// List implements Medium, page by page.
func (b *Bucket) List(ctx context.Context, dir string) ([]Entry, error) {
	limited, cancel := context.WithTimeout(ctx, 10*requestTime)
	defer cancel()
	prefix := strings.TrimPrefix(path.Join(b.prefix, dir)+"/", "./")
	var entries []Entry
	for object := range b.client.ListObjectsIter(limited, b.name, minio.ListObjectsOptions{Prefix: prefix}) {
		if object.Err != nil {
			return nil, b.explain(dir, object.Err)
		}
		if len(entries) == maxListing {
			return nil, errCrowded
		}
		name, isDir := strings.CutSuffix(strings.TrimPrefix(object.Key, prefix), "/")
		entries = append(entries, Entry{name, isDir, object.Size, object.LastModified})
	}
	return entries, limited.Err() // a cancelled listing just ends, and must not pass for a whole one
}

// Read implements Medium with a ranged request. minio-go retries a request, but not a reply that breaks off.
func (b *Bucket) Read(ctx context.Context, name string, off, n int64) ([]byte, error) {
	ctx, cancel := withTimeFor(ctx, n)
	defer cancel()
	var options minio.GetObjectOptions
	if err := options.SetRange(off, off+n-1); err != nil {
		return nil, err
	}
	data := make([]byte, n)
	for attempt := 1; ; attempt++ {
		body, info, _, err := b.client.GetObject(ctx, b.name, path.Join(b.prefix, name), options)
		if err != nil {
			return nil, b.explain(name, err)
		}
		if info.Size != n && info.Size >= 0 {
			_ = body.Close() // only read
			return nil, fmt.Errorf("%s: %w", name, ErrIncomplete)
		}
		_, err = io.ReadFull(body, data)
		_ = body.Close() // only read
		if err == nil {
			return data, nil
		} else if attempt == attempts {
			return nil, b.explain(name, err)
		}
	}
}

// Write implements Medium.
func (b *Bucket) Write(ctx context.Context, name string, data []byte) error {
	ctx, cancel := withTimeFor(ctx, int64(len(data)))
	defer cancel()
	options := minio.PutObjectOptions{DisableMultipart: true, SendContentMd5: true, DisableContentSha256: true}
	_, err := b.client.Client.PutObject(ctx, b.name, path.Join(b.prefix, name), bytes.NewReader(data), int64(len(data)), options)
	return b.explain(name, err)
}

// Remove implements Medium.
func (b *Bucket) Remove(ctx context.Context, name string) error {
	ctx, cancel := withTimeFor(ctx, 0)
	defer cancel()
	err := b.explain(name, b.client.RemoveObject(ctx, b.name, path.Join(b.prefix, name), minio.RemoveObjectOptions{}))
	if errors.Is(err, ErrIncomplete) {
		return nil
	}
	return err
}

func withTimeFor(ctx context.Context, size int64) (context.Context, context.CancelFunc) {
	return context.WithTimeout(ctx, requestTime+time.Duration(size/slowestRate)*time.Second)
}

func (b *Bucket) explain(name string, err error) error {
	if err == nil || errors.Is(err, context.Canceled) {
		return err
	}
	switch code := minio.ToErrorResponse(err).Code; code {
	case "NoSuchKey", "InvalidRange":
		return fmt.Errorf("%s: %w", name, ErrIncomplete)
	case "NoSuchBucket":
		return fmt.Errorf("%w: the bucket %s does not exist at %s; create it, or check its name and AWS_ENDPOINT_URL",
			ErrNoTarget, b.name, b.endpoint)
	case "InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken":
		return fmt.Errorf("%w: %s rejects the credentials (%s); check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE",
			ErrDenied, b.endpoint, code)
	case "AccessDenied":
		return fmt.Errorf("%w: these credentials may not use the bucket %s; allow them to list, get, put and delete there",
			ErrDenied, b.name)
	case "RequestTimeTooSkewed":
		return fmt.Errorf("%w: %s rejects this machine's clock; set it with timedatectl", ErrDenied, b.endpoint)
	case "":
		return fmt.Errorf("cannot reach %s; check the network and AWS_ENDPOINT_URL: %w", b.endpoint, err)
	default:
		return fmt.Errorf("%s answered %s: %w", b.endpoint, code, err)
	}
}
